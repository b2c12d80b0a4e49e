// The local APIC (Intel SDM vol. 3, "Advanced Programmable Interrupt Controller"), in xAPIC mode.

import { type Nanoseconds, Unsupported, type u8, type u32 } from "../../core/types.js";
import type { Clock, Timer } from "../../devices/clock.js";
import { byte, bytes, dword, flag, instant, integer, list, record, type Stateful } from "../../devices/state.js";
import type { BoardHost } from "../../devices/wiring.js";
import {
  type ApicWires,
  DELIVER_EXTINT,
  DELIVER_FIXED,
  DELIVER_INIT,
  DELIVER_LOWEST_PRIORITY,
  DELIVER_NMI,
  DELIVER_STARTUP,
  DELIVERY_MODE_MASK,
  deliveryModeName,
  ID_SHIFT,
  LEVEL_ASSERT,
  MASKED,
  TRIGGER_LEVEL,
  VECTOR_MASK,
} from "./apic-message.js";

export const LAPIC_BASE = 0xfee00000;
export const LAPIC_VERSION = 0x14;
export const BOOT_CPU = 0;

const REGISTER_STRIDE = 0x10;
const ID = 0x020;
const VERSION = 0x030;
const TASK_PRIORITY = 0x080;
const ARBITRATION_PRIORITY = 0x090;
const PROCESSOR_PRIORITY = 0x0a0;
const END_OF_INTERRUPT = 0x0b0;
const LOGICAL_DESTINATION = 0x0d0;
const DESTINATION_FORMAT = 0x0e0;
const SPURIOUS_VECTOR = 0x0f0;
const IN_SERVICE = 0x100;
const TRIGGER_MODE = 0x180;
const INTERRUPT_REQUEST = 0x200;
const ERROR_STATUS = 0x280;
const COMMAND_LOW = 0x300;
const COMMAND_HIGH = 0x310;
const LOCAL_VECTOR_TABLE = 0x320;
const TIMER_INITIAL_COUNT = 0x380;
const TIMER_CURRENT_COUNT = 0x390;
const TIMER_DIVIDE = 0x3e0;

const LVT_TIMER = 0;
const LVT_LINT0 = 3;
const LVT_LINT1 = 4;
const LVT_ERROR = 5;
/** The writable bits of the timer, thermal, performance counter, LINT0, LINT1 and error entries. */
const LVT_WRITABLE = [0x300ff, 0x107ff, 0x107ff, 0x1a7ff, 0x1a7ff, 0x100ff];
const TIMER_PERIODIC = 1 << 17;
const TIMER_TSC_DEADLINE = 1 << 18;
const DIVIDE_WRITABLE = 0b1011;

const SOFTWARE_ENABLE = 1 << 8;
const SPURIOUS_WRITABLE = 0x1ff;
const COMMAND_WRITABLE = 0xccfff;
const SHORTHAND_MASK = 3 << 18;
const SHORTHAND_SELF = 1 << 18;
const SHORTHAND_ALL = 2 << 18;
const SHORTHAND_OTHERS = 3 << 18;
const ERROR_SEND_ILLEGAL_VECTOR = 1 << 5;
const ERROR_RECEIVE_ILLEGAL_VECTOR = 1 << 6;
const ERROR_ILLEGAL_REGISTER = 1 << 7;
const FORMAT_SHIFT = 28;
const FORMAT_FLAT = 0xf;
const FORMAT_RESERVED_ONES = 0x0fffffff;
const BROADCAST = 0xff;
const CLUSTER_MASK = 0xf0;
const PRIORITY_CLASS = 0xf0;
const FIRST_LEGAL_VECTOR = 16;
const VECTOR_SET_BYTES = 256 / 8;
const ALL_CPUS = 0xff;

/** The first and last register of each run that the address map assigns. */
const ASSIGNED_REGISTERS = [
  [ID, VERSION],
  [TASK_PRIORITY, END_OF_INTERRUPT],
  [LOGICAL_DESTINATION, ERROR_STATUS],
  [COMMAND_LOW, TIMER_CURRENT_COUNT],
  [TIMER_DIVIDE, TIMER_DIVIDE],
];

const LAPIC_STATE = record({
  requested: bytes(VECTOR_SET_BYTES),
  inService: bytes(VECTOR_SET_BYTES),
  levelTriggered: bytes(VECTOR_SET_BYTES),
  taskPriority: byte,
  logicalId: byte,
  format: integer(0, FORMAT_FLAT),
  spurious: integer(0, SPURIOUS_WRITABLE),
  errorStatus: byte,
  /** Errors since the status register was last written, which is when they become visible. */
  newErrors: byte,
  command: integer(0, COMMAND_WRITABLE),
  destination: byte,
  lvt: list(dword, LVT_WRITABLE.length),
  divide: integer(0, DIVIDE_WRITABLE),
  initialCount: dword,
  /** The timer held `count` at `countedAt`. Zero means that it has stopped. */
  count: dword,
  countedAt: instant,
  lint0High: flag,
});
type LapicState = ReturnType<typeof LAPIC_STATE>;

function resetState(lint0High: boolean): LapicState {
  return {
    requested: new Uint8Array(VECTOR_SET_BYTES),
    inService: new Uint8Array(VECTOR_SET_BYTES),
    levelTriggered: new Uint8Array(VECTOR_SET_BYTES),
    taskPriority: 0,
    logicalId: 0,
    format: FORMAT_FLAT,
    spurious: VECTOR_MASK,
    errorStatus: 0,
    newErrors: 0,
    command: 0,
    destination: 0,
    lvt: LVT_WRITABLE.map(() => MASKED),
    divide: 0,
    initialCount: 0,
    count: 0,
    countedAt: 0,
    lint0High,
  };
}

/** The highest vector in the set, or 0, which is not a legal one. */
function highestVector(set: Uint8Array): u8 {
  for (let index = VECTOR_SET_BYTES - 1; index >= 0; index--) {
    if (set[index] !== 0) return index * 8 + 31 - Math.clz32(set[index]);
  }
  return 0;
}

function markVector(set: Uint8Array, vector: u8, present: boolean): void {
  if (present) set[vector >> 3] |= 1 << (vector & 7);
  else set[vector >> 3] &= ~(1 << (vector & 7));
}

/** The 32 vectors that the register at `offset` into a set's bank shows. */
function vectorWord(set: Uint8Array, offset: number): u32 {
  const at = (offset / REGISTER_STRIDE) * 4;
  return set[at] | (set[at + 1] << 8) | (set[at + 2] << 16) | (set[at + 3] << 24);
}

export class LocalApic implements Stateful<LapicState> {
  readonly shape = LAPIC_STATE;
  state = resetState(false);
  /** Whether the CPU has an interrupt to take, from this APIC or through it from the 8259. */
  hasInterrupt = false;
  private readonly timer: Timer;

  constructor(
    private readonly cpu: number,
    private readonly clock: Clock,
    private readonly wires: ApicWires,
    private readonly host: Pick<BoardHost, "attention">,
  ) {
    this.timer = clock.timer(() => {
      this.request(this.state.lvt[LVT_TIMER] & VECTOR_MASK, false);
      this.scheduleTimer();
    });
    if (cpu === BOOT_CPU) {
      // The BIOS leaves "virtual wire" mode on, so that a kernel that knows only the 8259 works.
      this.state.spurious |= SOFTWARE_ENABLE;
      this.state.lvt[LVT_LINT0] = TRIGGER_LEVEL | DELIVER_EXTINT;
      this.state.lvt[LVT_LINT1] = TRIGGER_LEVEL | DELIVER_NMI;
    }
  }

  reset(): void {
    this.state = resetState(this.state.lint0High);
    this.timer.cancel();
    this.update();
  }

  restored(): void {
    this.update();
  }

  setLint0(level: boolean): void {
    if (this.state.lint0High === level) return;
    this.state.lint0High = level;
    this.update();
  }

  /** Whether the 8259 is asking. It supplies its own vector and bypasses the priorities. */
  hasExternalInterrupt(): boolean {
    return this.state.lint0High && !(this.state.lvt[LVT_LINT0] & MASKED);
  }

  answersTo(destination: u8, logical: boolean): boolean {
    if (destination === BROADCAST) return true;
    if (!logical) return destination === this.cpu;
    const { logicalId, format } = this.state;
    if (format === FORMAT_FLAT) return (destination & logicalId) !== 0;
    return ((destination ^ logicalId) & CLUSTER_MASK) === 0 && (destination & logicalId & ~CLUSTER_MASK) !== 0;
  }

  /** The lowest bid wins a lowest-priority interrupt. A disabled APIC bids above every enabled one. */
  arbitrationBid(): number {
    return this.state.taskPriority | (~this.state.spurious & SOFTWARE_ENABLE);
  }

  request(vector: u8, levelTriggered: boolean): void {
    if (vector < FIRST_LEGAL_VECTOR) {
      this.reportError(ERROR_RECEIVE_ILLEGAL_VECTOR);
      return;
    }
    markVector(this.state.requested, vector, true);
    markVector(this.state.levelTriggered, vector, levelTriggered);
    this.update();
  }

  /** Puts the most urgent request in service and returns its vector, or the spurious vector if none can be taken. */
  acknowledge(): u8 {
    const vector = this.deliverableVector();
    if (vector === 0) return this.state.spurious & VECTOR_MASK;
    markVector(this.state.requested, vector, false);
    markVector(this.state.inService, vector, true);
    this.update();
    return vector;
  }

  read(offset: number): u32 {
    const state = this.state;
    const register = offset & -REGISTER_STRIDE;
    switch (register) {
      case ID:
        return this.cpu << ID_SHIFT;
      case VERSION:
        return ((LVT_WRITABLE.length - 1) << 16) | LAPIC_VERSION;
      case TASK_PRIORITY:
        return state.taskPriority;
      case ARBITRATION_PRIORITY:
        // The register went with the three-wire APIC bus.
        return 0;
      case PROCESSOR_PRIORITY:
        return this.processorPriority();
      case LOGICAL_DESTINATION:
        return state.logicalId << ID_SHIFT;
      case DESTINATION_FORMAT:
        return (state.format << FORMAT_SHIFT) | FORMAT_RESERVED_ONES;
      case SPURIOUS_VECTOR:
        return state.spurious;
      case ERROR_STATUS:
        return state.errorStatus;
      case COMMAND_LOW:
        return state.command;
      case COMMAND_HIGH:
        return state.destination << ID_SHIFT;
      case TIMER_INITIAL_COUNT:
        return state.initialCount;
      case TIMER_CURRENT_COUNT:
        return this.currentCount();
      case TIMER_DIVIDE:
        return state.divide;
    }
    if (!this.checkAssigned(register) || register < IN_SERVICE) return 0;
    if (register < TRIGGER_MODE) return vectorWord(state.inService, register - IN_SERVICE);
    if (register < INTERRUPT_REQUEST) return vectorWord(state.levelTriggered, register - TRIGGER_MODE);
    if (register < ERROR_STATUS) return vectorWord(state.requested, register - INTERRUPT_REQUEST);
    return state.lvt[(register - LOCAL_VECTOR_TABLE) / REGISTER_STRIDE];
  }

  write(offset: number, value: u32): void {
    const state = this.state;
    const register = offset & -REGISTER_STRIDE;
    switch (register) {
      case END_OF_INTERRUPT:
        this.endOfInterrupt();
        break;
      case TASK_PRIORITY:
        state.taskPriority = value & 0xff;
        break;
      case LOGICAL_DESTINATION:
        state.logicalId = value >>> ID_SHIFT;
        break;
      case DESTINATION_FORMAT:
        state.format = value >>> FORMAT_SHIFT;
        break;
      case SPURIOUS_VECTOR:
        state.spurious = value & SPURIOUS_WRITABLE;
        break;
      case ERROR_STATUS:
        state.errorStatus = state.newErrors;
        state.newErrors = 0;
        break;
      case COMMAND_LOW:
        this.sendCommand(value & COMMAND_WRITABLE);
        break;
      case COMMAND_HIGH:
        state.destination = value >>> ID_SHIFT;
        break;
      case TIMER_INITIAL_COUNT:
        state.initialCount = value;
        state.count = value;
        state.countedAt = this.clock.now();
        this.scheduleTimer();
        break;
      case TIMER_DIVIDE:
        this.settleCount();
        state.divide = value & DIVIDE_WRITABLE;
        state.countedAt = this.clock.now();
        this.scheduleTimer();
        break;
      default:
        if (this.checkAssigned(register) && register >= LOCAL_VECTOR_TABLE && register < TIMER_INITIAL_COUNT) {
          this.writeLvt((register - LOCAL_VECTOR_TABLE) / REGISTER_STRIDE, value);
        }
    }
    this.update();
  }

  /** Touching a reserved register is an error. */
  private checkAssigned(register: number): boolean {
    const assigned = ASSIGNED_REGISTERS.some(([first, last]) => register >= first && register <= last);
    if (!assigned) this.reportError(ERROR_ILLEGAL_REGISTER);
    return assigned;
  }

  private writeLvt(index: number, value: u32): void {
    if (index === LVT_TIMER && value & TIMER_TSC_DEADLINE) {
      throw new Unsupported("the local APIC timer's TSC-deadline mode is unsupported");
    }
    const wiredTo8259 = index === LVT_LINT0 && this.cpu === BOOT_CPU;
    if (wiredTo8259 && !(value & MASKED) && (value & DELIVERY_MODE_MASK) !== DELIVER_EXTINT) {
      throw new Unsupported(`${deliveryModeName(value)} delivery on the local APIC's LINT0 is unsupported`);
    }
    if (index === LVT_TIMER) this.settleCount();
    this.state.lvt[index] = value & LVT_WRITABLE[index];
    if (index === LVT_TIMER) this.scheduleTimer();
  }

  private sendCommand(command: u32): void {
    const mode = command & DELIVERY_MODE_MASK;
    const vectored = mode === DELIVER_FIXED || mode === DELIVER_LOWEST_PRIORITY;
    if (!vectored && mode !== DELIVER_NMI && mode !== DELIVER_INIT && mode !== DELIVER_STARTUP) {
      throw new Unsupported(`an inter-processor interrupt with ${deliveryModeName(command)} delivery is unsupported`);
    }
    this.state.command = command;
    // "INIT level de-assert" only synchronises arbitration ids, and messages here need no arbitration.
    if (mode === DELIVER_INIT && command & TRIGGER_LEVEL && !(command & LEVEL_ASSERT)) return;
    if (vectored && (command & VECTOR_MASK) < FIRST_LEGAL_VECTOR) this.reportError(ERROR_SEND_ILLEGAL_VECTOR);
    this.wires.deliver(this.commandTargets(command), command & ~TRIGGER_LEVEL);
  }

  private commandTargets(command: u32): number {
    switch (command & SHORTHAND_MASK) {
      case SHORTHAND_SELF:
        return 1 << this.cpu;
      case SHORTHAND_ALL:
        return ALL_CPUS;
      case SHORTHAND_OTHERS:
        return ALL_CPUS & ~(1 << this.cpu);
      default:
        return this.wires.addressed(this.state.destination, command);
    }
  }

  private endOfInterrupt(): void {
    const vector = highestVector(this.state.inService);
    markVector(this.state.inService, vector, false);
    if (this.state.levelTriggered[vector >> 3] & (1 << (vector & 7))) this.wires.endOfInterrupt(vector);
  }

  private reportError(error: u8): void {
    this.state.newErrors |= error;
    const entry = this.state.lvt[LVT_ERROR];
    if (!(entry & MASKED) && (entry & VECTOR_MASK) >= FIRST_LEGAL_VECTOR) this.request(entry & VECTOR_MASK, false);
  }

  private processorPriority(): u8 {
    const serving = highestVector(this.state.inService) & PRIORITY_CLASS;
    return Math.max(this.state.taskPriority, serving);
  }

  private deliverableVector(): u8 {
    if (!(this.state.spurious & SOFTWARE_ENABLE)) return 0;
    const vector = highestVector(this.state.requested);
    return vector !== 0 && (vector & PRIORITY_CLASS) > this.processorPriority() ? vector : 0;
  }

  private update(): void {
    const hasInterrupt = this.hasExternalInterrupt() || this.deliverableVector() !== 0;
    if (hasInterrupt === this.hasInterrupt) return;
    this.hasInterrupt = hasInterrupt;
    this.host.attention();
  }

  /** The timer's input runs at 1 GHz, so the divisor is also the length of a tick. */
  private tickLength(): Nanoseconds {
    const code = (this.state.divide & 0b11) | ((this.state.divide & 0b1000) >> 1);
    return 1 << ((code + 1) & 0b111);
  }

  private lastTickAt(): Nanoseconds {
    const elapsed = Math.max(0, this.clock.now() - this.state.countedAt);
    return this.state.countedAt + elapsed - (elapsed % this.tickLength());
  }

  private currentCount(): u32 {
    const { count, countedAt, initialCount, lvt } = this.state;
    const ticks = (this.lastTickAt() - countedAt) / this.tickLength();
    if (ticks < count) return count - ticks;
    if (count === 0 || initialCount === 0 || !(lvt[LVT_TIMER] & TIMER_PERIODIC)) return 0;
    return initialCount - ((ticks - count) % initialCount);
  }

  /** Accounts for the ticks so far, before the rate or the mode changes. */
  private settleCount(): void {
    this.state.count = this.currentCount();
    this.state.countedAt = this.lastTickAt();
  }

  private scheduleTimer(): void {
    const remaining = this.currentCount();
    if (remaining === 0 || this.state.lvt[LVT_TIMER] & MASKED) this.timer.cancel();
    else this.timer.set(this.lastTickAt() + remaining * this.tickLength());
  }
}
