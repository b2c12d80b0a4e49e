/** What each step did, observed on demand in short windows. */

import { asX86Instruction } from "../../arch/x86/concrete.js";
import type { Inspector, Mode } from "../../emulator/core/inspector.js";
import type { MemoryAccess } from "../../emulator/core/memory/watches.js";
import type { Trap } from "../../emulator/core/trap.js";
import type { i32, Step, u32, VirtualAddress } from "../../emulator/core/types.js";
import { conditionHolds } from "../../emulator/x86/cpu/flags.js";
import type { Instruction } from "../../emulator/x86/cpu/instruction.js";
import type { Timeline } from "../timeline.js";

/** A window doubles while a reader keeps running off its edge. */
const FIRST_WINDOW = 500;
const MAX_WINDOW = 16_000;
const MAX_KEPT_STEPS = 200_000;

export interface Access extends MemoryAccess {
  /** What was read or written, as far as its first four bytes. */
  value: u32;
}

export interface Executed {
  step: Step;
  cpu: number;
  pc: VirtualAddress;
  mode: Mode;
  /** Undefined for an interrupt, and for a fetch that faults. */
  instruction: Instruction | undefined;
  /** The general registers, by number. */
  before: readonly i32[];
  after: readonly i32[];
  accesses: Access[];
  /** For a conditional jump or move, whether its condition held. */
  taken: boolean;
  /** The first trap that the step raised or delivered. */
  trap: Trap | undefined;
  /** For an `iret`, the frame that it popped. */
  poppedFrame: VirtualAddress | undefined;
}

function generalRegisters(view: Inspector): i32[] {
  const words = view.words();
  return [words[0], words[1], words[2], words[3], words[4], words[5], words[6], words[7]];
}

/** The little-endian number in up to four bytes of physical memory. */
export function physicalValue(view: Inspector, address: number, length: number): u32 {
  if (length >= 4 && address % 4 === 0) return view.physicalWord(address);
  return view.readPhysical(address, Math.min(length, 4))?.reduceRight((value, byte) => value * 256 + byte, 0) ?? 0;
}

/** Asking for a step may move the timeline. */
export class History {
  private readonly steps = new Map<Step, Executed>();
  private window = FIRST_WINDOW;

  constructor(private readonly timeline: Timeline) {}

  /** For reading backward: a miss observes the steps that lead up to this one. */
  at(step: Step): Executed {
    return this.steps.get(step) ?? this.load(step, -1);
  }

  /** For reading forward. */
  ahead(step: Step): Executed {
    return this.steps.get(step) ?? this.load(step, 1);
  }

  private load(step: Step, direction: 1 | -1): Executed {
    this.window = this.steps.has(step - direction) ? Math.min(this.window * 2, MAX_WINDOW) : FIRST_WINDOW;
    if (this.steps.size > MAX_KEPT_STEPS) this.steps.clear();
    let edge = step;
    while (Math.abs(edge - step) < this.window && !this.steps.has(edge + direction)) edge += direction;
    this.observe(Math.max(Math.min(step, edge), 0), Math.max(step, edge) + 1);
    const executed = this.steps.get(step);
    if (!executed) throw new RangeError(`the run has no step ${step}`);
    return executed;
  }

  private observe(from: Step, to: Step): void {
    const { timeline, steps } = this;
    const { machine } = timeline;
    let current: Executed | undefined;
    const finish = (executed: Executed): void => {
      const view = machine.inspect(executed.cpu);
      executed.after = generalRegisters(view);
      for (const access of executed.accesses) {
        if (access.write) access.value = physicalValue(view, access.physical, access.length);
      }
      steps.set(executed.step, executed);
    };
    timeline.observe(from, to, {
      beforeStep(decoded) {
        const instruction = decoded && asX86Instruction(decoded);
        if (current) finish(current);
        const view = machine.inspect();
        const before = current?.cpu === view.cpu ? current.after : generalRegisters(view);
        const isConditional = instruction?.name === "jcc" || instruction?.name === "cmovcc";
        current = {
          step: machine.step,
          cpu: view.cpu,
          pc: view.pc,
          mode: view.mode,
          instruction,
          before,
          after: before,
          accesses: [],
          taken: isConditional && conditionHolds(view.words(), instruction.opcode),
          trap: undefined,
          poppedFrame: undefined,
        };
      },
      access({ virtual, physical, length, write }) {
        const value = write ? 0 : physicalValue(machine.inspect(), physical, length);
        current?.accesses.push({ virtual, physical, length, write, value });
      },
      trapped(trap) {
        if (current) current.trap ??= trap;
      },
      returnedFromTrap(frame) {
        if (current) current.poppedFrame = frame;
      },
    });
    if (current) finish(current);
  }
}
