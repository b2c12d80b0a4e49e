// The platform-level interrupt controller (RISC-V PLIC specification), with a machine and a supervisor context for each hart.

import type { u32 } from "../../core/types.js";
import { dword, integer, list, record, type Shape, type Stateful } from "../../devices/state.js";
import { type AccessWidth, MACHINE_EXTERNAL_LINE, type Registers, SUPERVISOR_EXTERNAL_LINE } from "./wiring.js";

/** Source 0 means "none". Only the first word of sources is wired to anything. */
const SOURCES = 96;
const SOURCE_WORDS = SOURCES / 32;
const MAX_PRIORITY = 7;
const PENDING = 0x1000;
const ENABLES = 0x2000;
const ENABLES_STRIDE = 0x80;
const CONTEXTS = 0x200000;
const CONTEXT_STRIDE = 0x1000;
const THRESHOLD = 0;
const CLAIM = 4;

const priority = integer(0, MAX_PRIORITY);

interface PlicState {
  priorities: number[];
  pending: u32;
  /** Claimed and not yet completed. */
  inService: u32;
  contexts: { enables: u32[]; threshold: number }[];
}

export class Plic implements Stateful<PlicState>, Registers {
  readonly widths: readonly AccessWidth[] = [4];
  readonly shape: Shape<PlicState>;
  state: PlicState;
  /** For each hart, as bits of mip. */
  readonly lines: Int32Array;

  constructor(
    harts: number,
    private readonly attention: () => void,
  ) {
    const contexts = list(record({ enables: list(dword, SOURCE_WORDS), threshold: priority }), 2 * harts);
    this.shape = record({ priorities: list(priority, SOURCES), pending: dword, inService: dword, contexts });
    this.state = {
      priorities: new Array(SOURCES).fill(0),
      pending: 0,
      inService: 0,
      contexts: Array.from({ length: 2 * harts }, () => ({ enables: new Array(SOURCE_WORDS).fill(0), threshold: 0 })),
    };
    this.lines = new Int32Array(harts);
  }

  /**
   * As in QEMU, a request stays until it is claimed, and a line that is still high at completion makes no new one.
   * A kernel that never acknowledges the UART's "transmitter empty" would otherwise do nothing but take interrupts.
   */
  request(source: number): void {
    this.state.pending = (this.state.pending | (1 << source)) >>> 0;
    this.updateLines();
  }

  read(offset: number): bigint {
    return BigInt(this.readWord(offset));
  }

  write(offset: number, _width: AccessWidth, written: bigint): void {
    const { state } = this;
    const value = Number(written);
    if (offset >= CONTEXTS) {
      const context = state.contexts[Math.floor((offset - CONTEXTS) / CONTEXT_STRIDE)];
      const register = offset % CONTEXT_STRIDE;
      if (context && register === THRESHOLD) context.threshold = value & MAX_PRIORITY;
      if (context && register === CLAIM && value < 32) state.inService = (state.inService & ~(1 << value)) >>> 0;
    } else if (offset >= ENABLES) {
      const enables = this.enablesAt(offset);
      const word = (offset % ENABLES_STRIDE) / 4;
      if (enables && word < SOURCE_WORDS) enables[word] = value;
    } else if (offset > 0 && offset / 4 < SOURCES) state.priorities[offset / 4] = value & MAX_PRIORITY;
    this.updateLines();
  }

  restored(): void {
    this.updateLines();
  }

  private readWord(offset: number): u32 {
    const { state } = this;
    if (offset === PENDING) return state.pending;
    if (offset < ENABLES) return state.priorities[offset / 4] ?? 0;
    if (offset < CONTEXTS) return this.enablesAt(offset)?.[(offset % ENABLES_STRIDE) / 4] ?? 0;
    const context = Math.floor((offset - CONTEXTS) / CONTEXT_STRIDE);
    if (context >= state.contexts.length) return 0;
    if (offset % CONTEXT_STRIDE === THRESHOLD) return state.contexts[context].threshold;
    return offset % CONTEXT_STRIDE === CLAIM ? this.claim(context) : 0;
  }

  private enablesAt(offset: number): u32[] | undefined {
    return this.state.contexts[Math.floor((offset - ENABLES) / ENABLES_STRIDE)]?.enables;
  }

  private claim(context: number): number {
    const { state } = this;
    const source = this.mostUrgent(context);
    if (source === 0) return 0;
    state.pending = (state.pending & ~(1 << source)) >>> 0;
    state.inService = (state.inService | (1 << source)) >>> 0;
    this.updateLines();
    return source;
  }

  /** The waiting source of highest priority above the context's threshold, the lowest of equals; or 0. */
  private mostUrgent(context: number): number {
    const { priorities, pending, inService, contexts } = this.state;
    let best = 0;
    let bar = contexts[context].threshold;
    for (let waiting = pending & ~inService & contexts[context].enables[0]; waiting !== 0; waiting &= waiting - 1) {
      const source = 31 - Math.clz32(waiting & -waiting);
      if (priorities[source] <= bar) continue;
      best = source;
      bar = priorities[source];
    }
    return best;
  }

  private updateLines(): void {
    for (let hart = 0; hart < this.lines.length; hart++) {
      const lines =
        (this.mostUrgent(2 * hart) ? MACHINE_EXTERNAL_LINE : 0) |
        (this.mostUrgent(2 * hart + 1) ? SUPERVISOR_EXTERNAL_LINE : 0);
      if (lines === this.lines[hart]) continue;
      this.lines[hart] = lines;
      this.attention();
    }
  }
}
