// What a BIOS leaves in memory. There is no BIOS behind it: calling a service stops the run.

import type { PhysicalAddress, u8 } from "../../core/types.js";
import { checkCpuCount } from "../../devices/wiring.js";
import { CGA_COLUMNS, CGA_ROWS, CGA_TEXT_BASE, CGA_TEXT_SIZE, CRT_INDEX_PORT } from "../devices/cga.js";
import { COM1_PORT } from "../devices/com1.js";
import {
  BIOS_MASTER_VECTOR,
  BIOS_SLAVE_VECTOR,
  PIC_END_OF_INTERRUPT,
  PIC_INPUTS,
  PIC_MASTER_PORT,
  PIC_SLAVE_PORT,
} from "../devices/pic.js";
import type { BootState } from "./boot-state.js";
import {
  BIOS_BASE,
  BIOS_DATA_AREA,
  BIOS_SEGMENT,
  EXTENDED_BIOS_DATA_AREA,
  IRQ_STUBS,
  KB,
  le16,
  MP_POINTER,
  RESET_VECTOR,
  SERVICE_STUBS,
  VIDEO_MEMORY,
} from "./layout.js";
import { mpTables } from "./mp-table.js";

const VECTORS = 256;
const UD0 = [0x0f, 0xff];
const PUSH_AX = 0x50;
const POP_AX = 0x58;
const MOV_AL = 0xb0;
const OUT_AL = 0xe6;
const IRET = 0xcf;
const JMP_SHORT = 0xeb;
const KEYBOARD_COMMAND_PORT = 0x64;
const KEYBOARD_PULSE_RESET = 0xfe;

function irqStub(...controllers: u8[]): u8[] {
  return [PUSH_AX, MOV_AL, PIC_END_OF_INTERRUPT, ...controllers.flatMap((port) => [OUT_AL, port]), POP_AX, IRET];
}

const MASTER_IRQ_STUB = irqStub(PIC_MASTER_PORT);
const SLAVE_IRQ_STUB = irqStub(PIC_SLAVE_PORT, PIC_MASTER_PORT);
/** A jump to the reset vector asks for a reboot. */
const RESET_STUB = [MOV_AL, KEYBOARD_PULSE_RESET, OUT_AL, KEYBOARD_COMMAND_PORT, JMP_SHORT, -2 & 0xff];

const BDA_COM1 = 0x00;
const BDA_EBDA_SEGMENT = 0x0e;
const BDA_EQUIPMENT = 0x10;
const BDA_BASE_MEMORY_KB = 0x13;
const BDA_VIDEO_MODE = 0x49;
const BDA_COLUMNS = 0x4a;
const BDA_CRT_PORT = 0x63;
const BDA_LAST_ROW = 0x84;
const BDA_SIZE = 0x100;
const EQUIPMENT_FPU = 0x0002;
const EQUIPMENT_COLOUR_80_COLUMNS = 0x0020;
const EQUIPMENT_ONE_SERIAL_PORT = 0x0200;
const VIDEO_MODE_COLOUR_TEXT = 3;
const GREY_SPACE = [0x20, 0x07];

/** The interrupt whose stub starts at this address, if any. A CPU that finds an invalid opcode there names it. */
export function biosServiceAt(address: PhysicalAddress): number | undefined {
  const vector = (address - SERVICE_STUBS) / UD0.length;
  return Number.isInteger(vector) && vector >= 0 && vector < VECTORS ? vector : undefined;
}

function handlerOf(vector: u8): PhysicalAddress {
  const first = vector - (vector % PIC_INPUTS);
  if (first === BIOS_MASTER_VECTOR) return IRQ_STUBS;
  if (first === BIOS_SLAVE_VECTOR) return IRQ_STUBS + MASTER_IRQ_STUB.length;
  return SERVICE_STUBS + vector * UD0.length;
}

function biosDataArea(): Uint8Array {
  const area = new Uint8Array(BDA_SIZE);
  area.set(le16(COM1_PORT), BDA_COM1);
  area.set(le16(EXTENDED_BIOS_DATA_AREA >> 4), BDA_EBDA_SEGMENT);
  area.set(le16(EQUIPMENT_FPU | EQUIPMENT_COLOUR_80_COLUMNS | EQUIPMENT_ONE_SERIAL_PORT), BDA_EQUIPMENT);
  area.set(le16(EXTENDED_BIOS_DATA_AREA / KB), BDA_BASE_MEMORY_KB);
  area[BDA_VIDEO_MODE] = VIDEO_MODE_COLOUR_TEXT;
  area.set(le16(CGA_COLUMNS), BDA_COLUMNS);
  area.set(le16(CRT_INDEX_PORT), BDA_CRT_PORT);
  area[BDA_LAST_ROW] = CGA_ROWS - 1;
  return area;
}

function repeated(length: number, pattern: u8[]): Uint8Array {
  const bytes = new Uint8Array(length);
  bytes.set(pattern);
  for (let done = pattern.length; done < length; done *= 2) bytes.copyWithin(done, 0, done);
  return bytes;
}

function vectorTable(): Uint8Array {
  const table = new DataView(new ArrayBuffer(VECTORS * 4));
  for (let vector = 0; vector < VECTORS; vector++)
    table.setUint32(vector * 4, (BIOS_SEGMENT << 16) | (handlerOf(vector) - BIOS_BASE), true);
  return new Uint8Array(table.buffer);
}

export function biosMemory(cpus: number): BootState["memory"] {
  checkCpuCount(cpus);
  const pieces: [PhysicalAddress, ArrayLike<u8>][] = [
    [0, vectorTable()],
    [BIOS_DATA_AREA, biosDataArea()],
    [EXTENDED_BIOS_DATA_AREA, [(VIDEO_MEMORY - EXTENDED_BIOS_DATA_AREA) / KB]],
    [CGA_TEXT_BASE, repeated(CGA_TEXT_SIZE, GREY_SPACE)],
    [MP_POINTER, mpTables(MP_POINTER, cpus)],
    [SERVICE_STUBS, repeated(VECTORS * UD0.length, UD0)],
    [IRQ_STUBS, [...MASTER_IRQ_STUB, ...SLAVE_IRQ_STUB]],
    [RESET_VECTOR, RESET_STUB],
  ];
  return pieces.map(([address, bytes]) => ({ address, bytes: new Uint8Array(bytes) }));
}
