// The PC's two cascaded interrupt controllers (Intel 8259A data sheet), with the chipset's edge/level registers.

import { Unsupported, type u8 } from "../../core/types.js";
import type { Bus, IrqLine } from "../../devices/bus.js";
import { byte, flag, integer, list, oneOf, record, type Stateful } from "../../devices/state.js";

export const PIC_MASTER_PORT = 0x20;
export const PIC_SLAVE_PORT = 0xa0;
export const PIC_END_OF_INTERRUPT = 0x20;
export const PIC_INPUTS = 8;
export const CASCADE_IRQ = 2;
export const BIOS_MASTER_VECTOR = 0x08;
export const BIOS_SLAVE_VECTOR = 0x70;

/** The BIOS leaves open the timer, keyboard, cascade, floppy, clock, mouse, FPU and disk lines. */
const BIOS_MASTER_MASK = 0xb8;
const BIOS_SLAVE_MASK = 0x8e;
const EDGE_LEVEL_PORT = 0x4d0;
/** IRQ 0, 1, 2, 8 and 13 are always edge-triggered. */
const EDGE_LEVEL_WRITABLE = [0xf8, 0xde];
const MASTER = 0;
const SLAVE = 1;
const INPUT_MASK = PIC_INPUTS - 1;
const SPURIOUS_INPUT = 7;
const NONE = -1;

const ICW1 = 0x10;
const ICW1_NEEDS_ICW4 = 0x01;
const ICW1_SINGLE = 0x02;
const ICW1_LEVEL_TRIGGERED = 0x08;
const ICW4_AUTO_EOI = 0x02;
const ICW4_FULLY_NESTED = 0x10;
const OCW2_SPECIFIC = 0x40;
const OCW2_ROTATE = 0x80;
const OCW3 = 0x08;
const OCW3_READ_IN_SERVICE = 0x01;
const OCW3_SELECT_REGISTER = 0x02;
const OCW3_POLL = 0x04;
const OCW3_SPECIAL_MASK = 0x20;
const OCW3_SET_SPECIAL_MASK = 0x40;
const POLL_HAS_REQUEST = 0x80;

const CHIP = record({
  lines: byte,
  requested: byte,
  inService: byte,
  mask: byte,
  levelTriggered: byte,
  vectorBase: byte,
  mostUrgent: integer(0, INPUT_MASK),
  expects: oneOf("mask", "icw2", "icw3", "icw4"),
  icw1: byte,
  icw4: byte,
  rotateOnAutoEoi: flag,
  specialMask: flag,
  readsInService: flag,
  polled: flag,
});
type Chip = ReturnType<typeof CHIP>;

function chipAfterBios(vectorBase: u8, mask: u8): Chip {
  return {
    lines: 0,
    requested: 0,
    inService: 0,
    mask,
    levelTriggered: 0,
    vectorBase,
    mostUrgent: 0,
    expects: "mask",
    icw1: ICW1 | ICW1_NEEDS_ICW4,
    icw4: 0,
    rotateOnAutoEoi: false,
    specialMask: false,
    readsInService: false,
    polled: false,
  };
}

/** Where the most urgent of `inputs` stands in the priority order: 0 is first, 8 means that there is none. */
function rank(chip: Chip, inputs: u8): number {
  let position = 0;
  while (position < PIC_INPUTS && !(inputs & (1 << ((position + chip.mostUrgent) & INPUT_MASK)))) position++;
  return position;
}

function inputAt(chip: Chip, position: number): number {
  return position < PIC_INPUTS ? (position + chip.mostUrgent) & INPUT_MASK : NONE;
}

/** In special mask mode, a masked input that is in service holds nothing back. */
function serving(chip: Chip): u8 {
  return chip.specialMask ? chip.inService & ~chip.mask : chip.inService;
}

function pendingInput(chip: Chip, isMaster: boolean): number {
  const requests = chip.requested & ~chip.mask;
  if (requests === 0) return NONE;
  const position = rank(chip, requests);
  const input = inputAt(chip, position);
  const nests = isMaster && input === CASCADE_IRQ && (chip.icw4 & ICW4_FULLY_NESTED) !== 0;
  return position < rank(chip, serving(chip)) + (nests ? 1 : 0) ? input : NONE;
}

/** As in QEMU, an edge stays latched even if the line drops before the CPU takes it. */
function setLine(chip: Chip, input: number, level: boolean): void {
  const bit = 1 << input;
  if (level) chip.requested |= bit & (~chip.lines | chip.levelTriggered);
  else chip.requested &= ~(bit & chip.levelTriggered);
  chip.lines = level ? chip.lines | bit : chip.lines & ~bit;
}

function beginService(chip: Chip, input: number): void {
  chip.requested &= ~((1 << input) & ~chip.levelTriggered);
  if (!(chip.icw4 & ICW4_AUTO_EOI)) chip.inService |= 1 << input;
  else if (chip.rotateOnAutoEoi) chip.mostUrgent = (input + 1) & INPUT_MASK;
}

function beginInitialisation(chip: Chip, icw1: u8): void {
  if (icw1 & ICW1_LEVEL_TRIGGERED) throw new Unsupported("the 8259's all-level-triggered mode (ICW1) is unsupported");
  const { lines, levelTriggered } = chip;
  Object.assign(chip, chipAfterBios(0, 0), { lines, levelTriggered, icw1 });
  chip.requested = lines & levelTriggered;
  chip.expects = "icw2";
}

function writeOcw2(chip: Chip, value: u8): void {
  const specific = (value & OCW2_SPECIFIC) !== 0;
  const ends = (value & PIC_END_OF_INTERRUPT) !== 0;
  if (!specific && !ends) {
    chip.rotateOnAutoEoi = (value & OCW2_ROTATE) !== 0;
    return;
  }
  const input = specific ? value & INPUT_MASK : inputAt(chip, rank(chip, serving(chip)));
  if (input === NONE) return;
  if (ends) chip.inService &= ~(1 << input);
  if (value & OCW2_ROTATE) chip.mostUrgent = (input + 1) & INPUT_MASK;
}

function writeOcw3(chip: Chip, value: u8): void {
  chip.polled = (value & OCW3_POLL) !== 0;
  if (value & OCW3_SELECT_REGISTER) chip.readsInService = (value & OCW3_READ_IN_SERVICE) !== 0;
  if (value & OCW3_SET_SPECIAL_MASK) chip.specialMask = (value & OCW3_SPECIAL_MASK) !== 0;
}

function writeData(chip: Chip, value: u8): void {
  const afterIcw3 = chip.icw1 & ICW1_NEEDS_ICW4 ? "icw4" : "mask";
  switch (chip.expects) {
    case "mask":
      chip.mask = value;
      break;
    case "icw2":
      chip.vectorBase = value & ~INPUT_MASK;
      chip.expects = chip.icw1 & ICW1_SINGLE ? afterIcw3 : "icw3";
      break;
    case "icw3":
      // ICW3 describes the cascade, which the board's wiring has already decided.
      chip.expects = afterIcw3;
      break;
    case "icw4":
      chip.icw4 = value;
      chip.expects = "mask";
      break;
  }
}

export class PicPair implements Stateful<Chip[]> {
  readonly shape = list(CHIP, 2);
  state = [chipAfterBios(BIOS_MASTER_VECTOR, BIOS_MASTER_MASK), chipAfterBios(BIOS_SLAVE_VECTOR, BIOS_SLAVE_MASK)];

  constructor(
    bus: Bus,
    private readonly output: IrqLine,
  ) {
    [PIC_MASTER_PORT, PIC_SLAVE_PORT].forEach((base, index) => {
      bus.attachPorts(base, 2, {
        read: (port) => this.read(index, port !== base),
        write: (port, value) => this.write(this.state[index], port !== base, value),
      });
      bus.attachPorts(EDGE_LEVEL_PORT + index, 1, {
        read: () => this.state[index].levelTriggered,
        write: (_port, value) => {
          const chip = this.state[index];
          chip.levelTriggered = value & EDGE_LEVEL_WRITABLE[index];
          chip.requested = (chip.requested & ~chip.levelTriggered) | (chip.lines & chip.levelTriggered);
          this.update();
        },
      });
    });
  }

  setIrq(irq: number, level: boolean): void {
    setLine(this.state[irq < PIC_INPUTS ? MASTER : SLAVE], irq & INPUT_MASK, level);
    this.update();
  }

  /** The interrupt acknowledge cycle. A request that has gone away gives the chip's input 7. */
  acknowledge(): u8 {
    let index = MASTER;
    let input = this.take(MASTER);
    if (input === CASCADE_IRQ) {
      index = SLAVE;
      input = this.take(SLAVE);
    }
    this.update();
    return this.state[index].vectorBase | (input === NONE ? SPURIOUS_INPUT : input);
  }

  private take(index: number): number {
    const input = pendingInput(this.state[index], index === MASTER);
    if (input !== NONE) beginService(this.state[index], input);
    // The slave's output drops during the cycle, so a further request makes a new edge even with automatic EOI.
    if (index === SLAVE) setLine(this.state[MASTER], CASCADE_IRQ, false);
    return input;
  }

  private read(index: number, isData: boolean): u8 {
    const chip = this.state[index];
    if (chip.polled) {
      chip.polled = false;
      const input = this.take(index);
      this.update();
      return input === NONE ? 0 : POLL_HAS_REQUEST | input;
    }
    if (isData) return chip.mask;
    return chip.readsInService ? chip.inService : chip.requested;
  }

  private write(chip: Chip, isData: boolean, value: u8): void {
    if (isData) writeData(chip, value);
    else if (value & ICW1) beginInitialisation(chip, value);
    else if (value & OCW3) writeOcw3(chip, value);
    else writeOcw2(chip, value);
    this.update();
  }

  private update(): void {
    setLine(this.state[MASTER], CASCADE_IRQ, pendingInput(this.state[SLAVE], false) !== NONE);
    this.output(pendingInput(this.state[MASTER], true) !== NONE);
  }
}
