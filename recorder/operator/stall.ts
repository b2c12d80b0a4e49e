/**
 * Tells a guest that sleeps from one that hangs. While no program runs, only the passing of time can change anything, and
 * time can do so only through a branch that tests it. So the kernel's branches are sampled over a few ticks, now and then.
 */

import type { Architecture } from "../../arch/architecture.js";
import type { Machine } from "../../emulator/core/machine.js";
import type { MachineListener, StepObserver } from "../../emulator/core/machine-types.js";
import { type Nanoseconds, SECOND } from "../../emulator/core/types.js";
import { platformOf } from "../platforms/index.js";
import { BranchSample } from "./branch-sample.js";

/** Shorter silences are too common to be worth a sample. */
const FIRST_SAMPLE = 0.1 * SECOND;
/** Two samples are at least this far apart, so that a clock which counts whole seconds moves between them. */
const SAMPLE_DISTANCE = 1.05 * SECOND;
/** A kernel whose tests keep changing, with none of them nearing its turn, is given this long. */
const PATIENCE = 30 * SECOND;
/** A sample lasts until some CPU has taken this many interrupts, and every CPU of a quiet machine has had a turn. */
const SAMPLE_INTERRUPTS = 3;
const QUIET_TURN = 0.005 * SECOND;
const MIN_SAMPLE = 0.025 * SECOND;
const MAX_SAMPLE = 0.25 * SECOND;
const UNOBSERVED_SLICE = 0.001 * SECOND;

/** Runs the machine up to a time, and returns false if the sample has to be given up. */
export type Advance = (until: Nanoseconds) => boolean;

interface Sample {
  branches: BranchSample;
  /** No CPU had interrupts on. */
  isDeaf: boolean;
  /** It holds all that the kernel does from one tick to the next. */
  isWhole: boolean;
}

function takeSample(machine: Machine, arch: Architecture, advance: Advance): Sample | undefined {
  const { wakesWhileMasked, isBeneathKernel, stepsPerTick } = platformOf(arch);
  const cpus = Array.from({ length: machine.cpuCount }, () => ({ budget: stepsPerTick, interrupts: 0 }));
  const branches = new BranchSample(arch.instructions);
  let isDeaf = cpus.every((_, cpu) => !machine.inspect(cpu).takesInterrupts);
  let isCut = false;
  const observer: StepObserver = {
    skipsRepeats: true,
    beforeStep(instruction) {
      const view = machine.inspect();
      branches.see(instruction, view);
      isDeaf &&= !view.takesInterrupts;
      if (--cpus[machine.cpu].budget > 0) return;
      isCut = true;
      machine.stop();
    },
  };
  const listener: MachineListener = {
    trapped({ source, frame }) {
      if (source !== "external" || isBeneathKernel(frame)) return;
      isDeaf = false;
      cpus[machine.cpu].interrupts++;
      cpus[machine.cpu].budget = stepsPerTick;
      machine.stop();
    },
  };
  const hasTicked = (): boolean => cpus.some(({ interrupts }) => interrupts >= SAMPLE_INTERRUPTS);
  const earliest = machine.now + Math.max(MIN_SAMPLE, 2 * cpus.length * QUIET_TURN);
  const latest = machine.now + MAX_SAMPLE;
  machine.listeners.add(listener);
  try {
    while (machine.now < (isDeaf || hasTicked() ? earliest : latest)) {
      const isObserved = cpus[machine.cpu].budget > 0;
      machine.observe(isObserved ? observer : undefined);
      if (!advance(isObserved ? (machine.now < earliest ? earliest : latest) : machine.now + UNOBSERVED_SLICE))
        return undefined;
      isDeaf &&= !(wakesWhileMasked && cpus.some((_, cpu) => machine.inspect(cpu).activity === "halted"));
    }
  } finally {
    machine.observe(undefined);
    machine.listeners.delete(listener);
  }
  return { branches, isDeaf, isWhole: isDeaf || (hasTicked() && !isCut) };
}

/** Follows one silence: a stretch in which no program runs and nothing is printed. */
export class Stall {
  /** When to call `check`. */
  due: Nanoseconds;
  private last: Sample | undefined;
  /** The tests that have moved away from their turn at some time, as a counter does that starts over. */
  private readonly cyclic = new Set<number>();

  constructor(
    private readonly machine: Machine,
    private readonly arch: Architecture,
    readonly since: Nanoseconds,
    notBefore: Nanoseconds = 0,
  ) {
    this.due = Math.max(since + FIRST_SAMPLE, notBefore);
  }

  /** Runs the machine for a few ticks. Returns why nothing will happen any more, if that is so. */
  check(advance: Advance): string | undefined {
    const { machine, last, since } = this;
    const sample = takeSample(machine, this.arch, advance);
    if (!sample) return undefined;
    const silence = machine.now - since;
    const wait = Math.max(SAMPLE_DISTANCE, silence - 2 * SAMPLE_DISTANCE);
    this.due =
      since +
      (silence < PATIENCE
        ? Math.min(silence + wait, Math.max(PATIENCE, silence + SAMPLE_DISTANCE))
        : silence + PATIENCE);
    this.last = sample;
    if (!last) return undefined;

    const { moving, nearing } = sample.branches.driftFrom(last.branches);
    if (moving.length === 0 && sample.isWhole && last.isWhole)
      return sample.isDeaf
        ? "no CPU takes interrupts any more"
        : "no program runs, and no timer or device can free one";
    for (const test of moving) if (!nearing.has(test)) this.cyclic.add(test);
    if (silence < PATIENCE || [...nearing.keys()].some((test) => !this.cyclic.has(test))) return undefined;
    return `no output and no user code for ${Math.floor(silence / SECOND)} seconds of guest time`;
  }
}
