// The colour text display's ports (Motorola 6845 CRT controller, with the VGA's registers). Its memory is plain RAM.

import { type Nanoseconds, type PhysicalAddress, Unsupported, type u8 } from "../../core/types.js";
import type { Bus } from "../../devices/bus.js";
import type { Clock } from "../../devices/clock.js";
import { byte, bytes, optional, record, type Stateful } from "../../devices/state.js";
import { readVga, VGA_FIRST_PORT, VGA_PORT_COUNT, VGA_STATE, type VgaState, vgaAfterBios, writeVga } from "./vga.js";

export const CGA_TEXT_BASE = 0xb8000;
export const CGA_COLUMNS = 80;
export const CGA_ROWS = 25;
/** Each cell is a character and then its colours. */
export const CGA_TEXT_SIZE = CGA_COLUMNS * CGA_ROWS * 2;
export const CRT_INDEX_PORT = 0x3d4;

const MODE_PORT = 0x3d8;
const MODE_GRAPHICS = 0x02;
const STATUS_PORT = 0x3da;
const STATUS_BLANKING = 0x01;
const STATUS_VERTICAL_RETRACE = 0x08;
const LINE_TIME: Nanoseconds = 32_000;
const LINE_VISIBLE_TIME: Nanoseconds = 25_600;
const LINES = 449;
const VISIBLE_LINES = 400;

/** The CRT controller's registers in BIOS mode 3, with the cursor at the top left. */
const TEXT_MODE_REGISTERS = [
  0x5f, 0x4f, 0x50, 0x82, 0x55, 0x81, 0xbf, 0x1f, 0x00, 0x4f, 0x0d, 0x0e, 0x00, 0x00, 0x00, 0x00, 0x9c, 0x8e, 0x8f,
  0x28, 0x1f, 0x96, 0xb9, 0xa3, 0xff,
];

/** The text memory that the start address can reach, as on a VGA. */
const TEXT_MEMORY_SIZE = 0x8000;
const CRT_START_HIGH = 0x0c;
const CRT_START_LOW = 0x0d;
const CRT_OVERFLOW = 0x07;
const OVERFLOW_LINE_COMPARE = 0x10;
const CRT_RETRACE_END = 0x11;
const RETRACE_END_PROTECT = 0x80;

const CGA_STATE = record({
  index: byte,
  registers: bytes(TEXT_MODE_REGISTERS.length),
  /** Undefined until the guest touches these registers. */
  vga: optional(VGA_STATE),
});
type CgaState = ReturnType<typeof CGA_STATE>;

export class Cga implements Stateful<CgaState> {
  readonly shape = CGA_STATE;
  state: CgaState = { index: 0, registers: Uint8Array.from(TEXT_MODE_REGISTERS), vga: undefined };

  constructor(bus: Bus, clock: Clock) {
    bus.attachPorts(CRT_INDEX_PORT, 2, {
      read: (port) => (port === CRT_INDEX_PORT ? this.state.index : (this.state.registers[this.state.index] ?? 0)),
      write: (port, value) => {
        if (port === CRT_INDEX_PORT) this.state.index = value;
        else this.writeCrt(value);
      },
    });
    bus.attachPorts(MODE_PORT, 1, {
      read: () => 0,
      write: (_port, value) => {
        if (value & MODE_GRAPHICS) throw new Unsupported("CGA graphics modes are unsupported");
      },
    });
    bus.attachPorts(STATUS_PORT, 1, {
      read: () => {
        if (this.state.vga) this.state.vga.expectsAttribute = false;
        return beamStatus(clock.now());
      },
      write: () => {},
    });
    bus.attachPorts(VGA_FIRST_PORT, VGA_PORT_COUNT, {
      read: (port) => readVga(this.vga(), port),
      write: (port, value) => writeVga(this.vga(), port, value),
    });
  }

  /** Where the top left cell is. A kernel can scroll by moving it. */
  get screenAddress(): PhysicalAddress {
    const { registers } = this.state;
    return CGA_TEXT_BASE + ((2 * ((registers[CRT_START_HIGH] << 8) | registers[CRT_START_LOW])) % TEXT_MEMORY_SIZE);
  }

  private vga(): VgaState {
    this.state.vga ??= vgaAfterBios();
    return this.state.vga;
  }

  /** The BIOS leaves the timing registers, up to the overflow register, locked. */
  private writeCrt(value: u8): void {
    const { index, registers } = this.state;
    if (index >= registers.length) return;
    const locked = index <= CRT_OVERFLOW && registers[CRT_RETRACE_END] & RETRACE_END_PROTECT;
    const writable = locked ? (index === CRT_OVERFLOW ? OVERFLOW_LINE_COMPARE : 0) : 0xff;
    registers[index] = (registers[index] & ~writable) | (value & writable);
  }
}

function beamStatus(now: Nanoseconds): u8 {
  if (Math.floor(now / LINE_TIME) % LINES >= VISIBLE_LINES) return STATUS_BLANKING | STATUS_VERTICAL_RETRACE;
  return now % LINE_TIME >= LINE_VISIBLE_TIME ? STATUS_BLANKING : 0;
}

/** Code page 437. The display draws a symbol for each control code, so no cell can steer a terminal. */
const GLYPHS = [
  " ☺☻♥♦♣♠•◘○◙♂♀♪♫☼►◄↕‼¶§▬↨↑↓→←∟↔▲▼",
  " !\"#$%&'()*+,-./0123456789:;<=>?",
  "@ABCDEFGHIJKLMNOPQRSTUVWXYZ[\\]^_",
  "`abcdefghijklmnopqrstuvwxyz{|}~⌂",
  "ÇüéâäàåçêëèïîìÄÅÉæÆôöòûùÿÖÜ¢£¥₧ƒ",
  "áíóúñÑªº¿⌐¬½¼¡«»░▒▓│┤╡╢╖╕╣║╗╝╜╛┐",
  "└┴┬├─┼╞╟╚╔╩╦╠═╬╧╨╤╥╙╘╒╓╫╪┘┌█▄▌▐▀",
  "αßΓπΣσµτΦΘΩδ∞φε∩≡±≥≤⌠⌡÷≈°∙·√ⁿ²■ ",
].join("");

/** The 25 lines that the text memory shows, without colours or trailing blanks. */
export function screenLines(textMemory: Uint8Array): string[] {
  return Array.from({ length: CGA_ROWS }, (_, row) => {
    let line = "";
    for (let column = 0; column < CGA_COLUMNS; column++) {
      line += GLYPHS[textMemory[2 * (row * CGA_COLUMNS + column)] ?? 0];
    }
    return line.trimEnd();
  });
}
