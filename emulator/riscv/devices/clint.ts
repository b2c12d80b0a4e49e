// The core-local interruptor (RISC-V ACLINT: MSWI and MTIMER, at SiFive's offsets), and the comparators of Sstc.

import type { Nanoseconds } from "../../core/types.js";
import type { Clock, Timer } from "../../devices/clock.js";
import { list, record, type Shape, type Stateful, word } from "../../devices/state.js";
import {
  type AccessWidth,
  type Halves,
  halves,
  joinHalves,
  MACHINE_SOFTWARE_LINE,
  MACHINE_TIMER_LINE,
  type Registers,
  SUPERVISOR_TIMER_LINE,
  splitHalves,
} from "./wiring.js";

/**
 * A guest takes a count for 100 ns, so to it a step lasts 10. That is near QEMU's pace in a kernel that flushes its TLB at every
 * trap. On a faster hart, a test that spins for some ticks would only do more of nothing.
 */
const COUNT: Nanoseconds = 10;
const MTIME = 0x7ff8;
const WRAP = 1n << 64n;

/** Each hart has two comparators, in this order. */
const MACHINE = 0;
const SUPERVISOR = 1;
const COMPARATOR_LINES = [MACHINE_TIMER_LINE, SUPERVISOR_TIMER_LINE];

interface ClintState {
  /** mtime, less the counts since power-on. */
  timeOffset: Halves;
  compares: Halves[];
  /** For each hart, as bits of mip. */
  lines: number[];
}

export class Clint implements Stateful<ClintState> {
  readonly shape: Shape<ClintState>;
  state: ClintState;
  private readonly timers: Timer[];

  /** One msip word for each hart. */
  readonly software: Registers = {
    widths: [4],
    read: (offset) => (this.state.lines[offset / 4] & MACHINE_SOFTWARE_LINE ? 1n : 0n),
    write: (offset, _width, value) => {
      if (offset / 4 < this.harts) this.setLine(offset / 4, MACHINE_SOFTWARE_LINE, (value & 1n) === 1n);
    },
  };

  /** One mtimecmp for each hart, and mtime. Either half of each can be reached alone. */
  readonly timer: Registers = {
    widths: [4, 8],
    read: (offset) => this.timerRegister(offset & ~7) >> BigInt(8 * (offset & 4)),
    write: (offset, width, value) => this.writeTimerRegister(offset, width, value),
  };

  constructor(
    private readonly clock: Clock,
    private readonly harts: number,
    private readonly attention: () => void,
  ) {
    this.shape = record({ timeOffset: halves, compares: list(halves, 2 * harts), lines: list(word, harts) });
    this.state = {
      timeOffset: [0, 0],
      compares: Array.from({ length: 2 * harts }, () => [0, 0]),
      lines: new Array(harts).fill(MACHINE_TIMER_LINE | SUPERVISOR_TIMER_LINE),
    };
    this.timers = this.state.compares.map((_, comparator) => clock.timer((due) => this.compare(comparator, due)));
  }

  get time(): bigint {
    return this.timeAt(this.clock.now());
  }

  supervisorCompare(hart: number): bigint {
    return joinHalves(this.state.compares[2 * hart + SUPERVISOR]);
  }

  setSupervisorCompare(hart: number, value: bigint): void {
    this.setCompare(2 * hart + SUPERVISOR, value);
  }

  private timeAt(now: Nanoseconds): bigint {
    return BigInt.asUintN(64, BigInt(Math.floor(now / COUNT)) + joinHalves(this.state.timeOffset));
  }

  private timerRegister(offset: number): bigint {
    if (offset === MTIME) return this.time;
    return offset / 8 < this.harts ? joinHalves(this.state.compares[2 * (offset / 8) + MACHINE]) : 0n;
  }

  private writeTimerRegister(offset: number, width: AccessWidth, written: bigint): void {
    const register = offset & ~7;
    const parts = splitHalves(width === 8 ? written : this.timerRegister(register));
    if (width === 4) parts[(offset & 4) / 4] = Number(written);
    const value = joinHalves(parts);
    if (register === MTIME) this.setTime(value);
    else if (register / 8 < this.harts) this.setCompare(2 * (register / 8) + MACHINE, value);
  }

  private setTime(value: bigint): void {
    const now = this.clock.now();
    this.state.timeOffset = splitHalves(value - BigInt(Math.floor(now / COUNT)));
    for (const comparator of this.timers.keys()) this.compare(comparator, now);
  }

  private setCompare(comparator: number, value: bigint): void {
    this.state.compares[comparator] = splitHalves(value);
    this.compare(comparator, this.clock.now());
  }

  /** Sets the comparator's line as it is at `now`, and its timer for when that changes: at a match, or when mtime wraps. */
  private compare(comparator: number, now: Nanoseconds): void {
    const time = this.timeAt(now);
    const target = joinHalves(this.state.compares[comparator]);
    const isReached = time >= target;
    this.setLine(comparator >> 1, COMPARATOR_LINES[comparator & 1], isReached);
    this.timers[comparator].set((Math.floor(now / COUNT) + Number((isReached ? WRAP : target) - time)) * COUNT);
  }

  private setLine(hart: number, line: number, level: boolean): void {
    const { lines } = this.state;
    if (((lines[hart] & line) !== 0) === level) return;
    lines[hart] ^= line;
    this.attention();
  }
}
