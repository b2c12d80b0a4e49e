/** What each step did, observed on demand in short windows. */

import type { Executed } from "../../arch/dataflow.js";
import type { Inspector } from "../../emulator/core/inspector.js";
import type { PhysicalAddress, Step } from "../../emulator/core/types.js";
import type { Timeline } from "../timeline.js";
import { savedRegisterTest } from "./saved-registers.js";

/** A window doubles while a reader keeps running off its edge. */
const FIRST_WINDOW = 500;
const MAX_WINDOW = 16_000;
const MAX_KEPT_STEPS = 200_000;

/** Asking for a step may move the timeline. */
export class History {
  private readonly steps = new Map<Step, Executed>();
  private window = FIRST_WINDOW;
  private isSavedRegister: ReturnType<typeof savedRegisterTest> | undefined;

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
    const { registers, instructions, dataflow, elf } = timeline.trace.arch;
    const registerSize = elf.addressBytes;
    const generalRegisters = (view: Inspector): bigint[] =>
      registers.general.map((_, number) => view.generalRegister(number));
    const valueAt = (physical: PhysicalAddress, length: number): bigint =>
      timeline.view().physicalValue(physical, Math.min(length, registerSize));
    this.isSavedRegister ??= savedRegisterTest(timeline);
    const { isSavedRegister } = this;
    let current: Executed | undefined;
    const finish = (executed: Executed): void => {
      executed.after = generalRegisters(timeline.view(executed.cpu));
      for (const access of executed.accesses) {
        if (access.write) access.value = valueAt(access.physical, access.length);
      }
      steps.set(executed.step, executed);
    };
    timeline.observe(from, to, {
      beforeStep(instruction) {
        if (current) finish(current);
        const view = timeline.view();
        const before = current?.cpu === view.cpu ? current.after : generalRegisters(view);
        current = {
          step: timeline.step,
          cpu: view.cpu,
          pc: view.pc,
          mode: view.mode,
          instruction,
          flow: instruction && instructions.flowOf(instruction),
          before,
          after: before,
          registerSize,
          stackPointer: view.stackPointer,
          accesses: [],
          taken: instruction !== undefined && dataflow.isTaken(view, instruction),
          trap: undefined,
          endedFrame: undefined,
        };
      },
      access(access) {
        const { virtual, physical, length, write } = access;
        if (current && isSavedRegister(timeline.view(), access)) current.savedAt = virtual;
        const value = write ? 0n : valueAt(physical, length);
        current?.accesses.push({ virtual, physical, length, write, value });
      },
      trapped(trap) {
        if (current) current.trap ??= trap;
      },
      returnedFromTrap(frame) {
        if (current) current.endedFrame = frame;
      },
    });
    if (current) finish(current);
  }
}
