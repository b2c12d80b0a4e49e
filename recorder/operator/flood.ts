/**
 * Notices a command that makes system calls without end, as by printing or forking for ever. Such a run would take many
 * minutes to reach any other limit. A long loop that has an end shows it by a test that comes nearer to its turn.
 */

import type { Architecture } from "../../arch/architecture.js";
import type { Machine } from "../../emulator/core/machine.js";
import type { MachineListener, StepObserver } from "../../emulator/core/machine-types.js";
import type { Trap } from "../../emulator/core/trap.js";
import { type Nanoseconds, SECOND, type Step } from "../../emulator/core/types.js";
import type { ProcessLog } from "../logs/process-log.js";
import { BranchSample, type Drift } from "./branch-sample.js";
import type { Advance } from "./stall.js";

/** The calls between two samples. The numbers are primes, so that the samples do not keep time with an inner loop. */
const STRETCHES = [20_011, 23_003, 29_009, 19_013, 31_013, 21_017, 27_011, 25_013, 24_001];
/** Starting a process costs about as much as this many other calls. */
const CALLS_PER_PROCESS = 200;
/** A process that runs, but makes fewer calls than this in a stretch, is at other work and may yet end the loop. */
const MIN_CALLS_EACH = 20;
const SAMPLE_STEPS = 20_000;
const SAMPLE_TIME = 0.02 * SECOND;
/** A sample goes on until it has seen this many traps return, or it might miss the round of a slow loop. */
const SAMPLE_RETURNS = 40;
const MAX_SAMPLE_TIME = SECOND;
/** Tests of digits and characters wander up and down within this distance. */
const NOISY_GAP = 256;

function takeSample(machine: Machine, arch: Architecture, advance: Advance): BranchSample | undefined {
  const branches = new BranchSample(arch.instructions);
  let [budget, returns] = [SAMPLE_STEPS, 0];
  const observer: StepObserver = {
    beforeStep(instruction) {
      const view = machine.inspect();
      if (view.mode === "user") branches.see(instruction, view);
      if (view.mode !== "user" || --budget <= 0) machine.stop();
    },
  };
  const listener: MachineListener = {
    returnedFromTrap() {
      if (machine.inspect().mode !== "user") return;
      returns++;
      machine.stop();
    },
  };
  const start = machine.now;
  const end = (): Nanoseconds => start + (returns < SAMPLE_RETURNS ? MAX_SAMPLE_TIME : SAMPLE_TIME);
  machine.listeners.add(listener);
  try {
    while (budget > 0 && machine.now < end()) {
      machine.observe(machine.inspect().mode === "user" ? observer : undefined);
      if (!advance(end())) return undefined;
    }
  } finally {
    machine.observe(undefined);
    machine.listeners.delete(listener);
  }
  return returns < SAMPLE_RETURNS && budget > 0 ? undefined : branches;
}

/** Follows the calls of one command. */
export class Flood {
  private calls = 0;
  private weight = 0;
  /** How many stretches in a row have brought nothing new. */
  private streak = 0;
  private last: BranchSample | undefined;
  /** The places that have made calls. */
  private readonly sites = new Set<string>();
  private hasNewSite = false;
  /** The nearest that each test has come to its turn. */
  private readonly leastGaps = new Map<number, number>();
  /** The calls of each process that has run in this stretch, and the processes that ran in the one before. */
  private callers = new Map<number | null, number>();
  private earlier = new Map<number | null, number>();

  private start: Step = 0;

  constructor(
    private readonly machine: Machine,
    private readonly arch: Architecture,
    private readonly processes: ProcessLog,
  ) {}

  get isDue(): boolean {
    return this.weight >= STRETCHES[this.streak];
  }

  /** Any trap, with the process that the CPU was running. */
  trapped(trap: Trap, pid: number | null, isCall: boolean): void {
    const known = this.callers.get(pid);
    if (known === undefined && !this.earlier.has(pid)) this.weight += CALLS_PER_PROCESS;
    this.callers.set(pid, (known ?? 0) + Number(isCall));
    if (!isCall) return;
    this.calls++;
    this.weight++;
    const { size } = this.sites;
    this.hasNewSite ||= this.sites.add(`${trap.pc} ${this.arch.traps.callNumber(this.machine.inspect())}`).size > size;
  }

  private isNearing({ nearing }: Drift): boolean {
    const nearer = [...nearing].filter(([pc, gap]) => gap < (this.leastGaps.get(pc) ?? Number.POSITIVE_INFINITY));
    for (const [pc, gap] of nearer) this.leastGaps.set(pc, gap);
    return nearer.length > 0 || [...nearing.values()].some((gap) => gap >= NOISY_GAP);
  }

  /** Runs the machine for a moment. Returns why the command is taken to be endless, if it is. */
  check(advance: Advance): string | undefined {
    const { last, callers, hasNewSite } = this;
    const isAlone = this.processes.activeAcross(this.start).every((pid) => (callers.get(pid) ?? 0) >= MIN_CALLS_EACH);
    this.start = this.machine.step;
    this.earlier = callers;
    this.callers = new Map();
    this.weight = 0;
    this.hasNewSite = false;
    const sample = takeSample(this.machine, this.arch, advance);
    const isSame = sample && last && !this.isNearing(sample.driftFrom(last)) && isAlone && !hasNewSite;
    if (last) sample?.inherit(last);
    this.last = sample;
    this.streak = isSame ? this.streak + 1 : 0;
    if (this.streak < STRETCHES.length) return undefined;
    return `the command has made ${this.calls} system calls, in a loop that comes no nearer to its end`;
  }
}
