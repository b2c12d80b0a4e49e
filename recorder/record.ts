import { setImmediate, setTimeout } from "node:timers/promises";
import { BadInput } from "../base/bad-input.js";
import { hostTime } from "../base/host-time.js";
import type { Machine } from "../emulator/core/machine.js";
import type { Input, Snapshot } from "../emulator/core/machine-types.js";
import type { Perturbations } from "../emulator/core/perturber.js";
import { SECOND, type Step, type u8 } from "../emulator/core/types.js";
import { type Cell, FORMAT_VERSION, MAX_STEPS, type Outcome } from "./format/schema.js";
import { RUN_NOTICE } from "./host/run-notice.js";
import {
  architectureOf,
  createMachine,
  type Guest,
  type Hardware,
  type MachineSettings,
  virtioVersionOf,
} from "./kernel/guest.js";
import { type KernelLayout, resolveLayout } from "./kernel/kernel-layout.js";
import { KernelView } from "./kernel/kernel-view.js";
import type { ProfileChanges } from "./kernel/profile-file.js";
import { Symbols } from "./kernel/symbols.js";
import { Operator, type Script } from "./operator/operator.js";
import { metaOfVerdict, type Verdict } from "./operator/verdict.js";
import { Pace } from "./pace.js";
import { platformOf } from "./platforms/index.js";
import { Recording, type StepRange } from "./recording.js";
import { describeInstruction } from "./unsupported.js";
import { TraceOutput } from "./writer/trace-output.js";
import { WriterQueue } from "./writer/writer-queue.js";

/** A guest that halts while it sleeps takes few steps, so by default its time is limited too. */
const DEFAULT_MAX_TIME = 3600 * SECOND;
export const MAX_TRACE_BYTES = 2 * 1024 ** 3;
/** How long the recorder runs before it lets signals, keys and the writer's replies in. */
const YIELD_INTERVAL_MS = 25;
/** The machine is left alone for no more than this much work, about a millisecond's worth. */
const SLICE_WORK = 1_000_000;
/** A kernel is busy while it boots. If one is not, running this many idle steps still takes only a moment. */
const BOOT_STEPS = 12_000_000;

/** A person at the guest's console. */
export interface LiveConsole {
  /** What has been typed since the last call. */
  takeInput(): Uint8Array;
  /** Set when they end the run. */
  readonly ended: boolean;
  /** Called between the slices of the run, and before the first. The machine is held until it resolves. */
  supervise?(run: LiveRun): Promise<void>;
}

/** A recording in progress. Whatever listens to its machine hears the run itself, and no replay or experiment. */
export interface LiveRun {
  machine: Machine;
  recording: Recording;
  writer: WriterQueue;
  pace: Pace;
}

/** An earlier run, to be recorded again exactly. */
export interface Repetition {
  inputs: readonly Input[];
  steps: Step;
  verdict: Verdict;
  layout: KernelLayout | undefined;
  /** The format whose rules made its rows. */
  format: number;
}

/** The machine that has just made a recording, with its translations, and some of the states that it went through. */
export interface WarmMachine {
  machine: Machine;
  snapshots: readonly Snapshot[];
  guest: Guest;
  symbols: Symbols;
}

export interface RecordOptions extends Perturbations, Hardware {
  /** Its thread takes a tenth of a short run to start, so a caller with files to read first may open it beforehand. */
  writer?: WriterQueue;
  guest: Guest;
  output: string;
  /** Where the sources to embed are. Without it, none are. */
  sourceFolder?: string;
  /** A source whose path from there matches one of these is left out. */
  excludedSources?: readonly RegExp[];
  cpus?: number;
  seed?: number;
  /** By default, the latest. */
  model?: number;
  /** Typed at the prompt, one after the other. Ignored with `live`. */
  commands?: readonly string[];
  live?: LiveConsole;
  repeat?: Repetition;
  profile?: ProfileChanges;
  prompt?: string;
  /** All of several have to be printed. */
  expect?: string | readonly string[];
  asTest?: Script["asTest"];
  reject?: readonly string[];
  maxSteps?: number;
  /** Seconds on the wall clock, after which the run ends as `limit`. */
  timeout?: number;
  /** Steps to store in `instructions`, besides those before faults and before the end. */
  instructions?: StepRange;
  translate?: boolean;
  /** Aborting finishes the trace, as `interrupted`. */
  signal?: AbortSignal;
  onOutput?(bytes: Uint8Array): void;
  onProgress?(steps: Step): void;
  /**
   * Gives the rows of `findings`, and the headline. It gets the trace under its temporary name, as `Recording.finish` leaves it, and may use
   * the warm machine.
   */
  diagnose?(
    path: string,
    warm: WarmMachine,
    outcome: Outcome,
  ): Promise<{ rows: Cell[][]; headline: string } | undefined>;
}

export interface RecordResult {
  trace: string;
  outcome: Outcome;
  steps: Step;
  digest: string;
  detail: string | undefined;
  warnings: string[];
}

/** Settles what the options leave open of the hardware, and makes the machine. */
function boot(
  options: RecordOptions,
  settings: MachineSettings,
): { machine: Machine; hardware: Hardware; warnings: string[] } {
  const { guest, memory, legacyVirtio, translate } = options;
  try {
    const { hardware, warnings } = platformOf(architectureOf(guest)).hardwareFor(guest, { memory, legacyVirtio });
    return { machine: createMachine(guest, { ...settings, ...hardware }, translate), hardware, warnings };
  } catch (error) {
    throw new BadInput(`cannot boot: ${(error as Error).message}`);
  }
}

function verdictOnEnding({ ending }: Machine, operator: Operator): Verdict | undefined {
  if (ending?.kind === "unsupported") return { outcome: "unsupported", detail: ending.what };
  if (ending?.kind === "triple-fault") return { outcome: "triple-fault" };
  return ending
    ? { detail: ending.kind === "off" ? "the guest powered off" : "the guest reset the machine", ...operator.finished }
    : undefined;
}

/** Advances a repeated run. The instruction that a run stopped at as unsupported is no step, but has to be tried. */
function repeatSlice(machine: Machine, { steps, verdict }: Repetition): Verdict | undefined {
  const result = machine.run(steps, undefined, machine.work + SLICE_WORK);
  if (result === "reached" && machine.step < steps) return undefined;
  if (verdict.outcome === "unsupported") machine.run(steps + 1);
  return verdict;
}

function operatorFor(machine: Machine, kernel: KernelView, recording: Recording, options: RecordOptions): Operator {
  const { live, commands = [], prompt, reject = [], asTest } = options;
  const expect = [options.expect ?? []].flat();
  const arch = architectureOf(options.guest);
  // An idle guest spins through a thousand million steps a second while a person thinks.
  const { maxSteps = live ? MAX_STEPS : platformOf(arch).maxSteps(machine.cpuCount) } = options;
  const hasDefaultLimits = options.maxSteps === undefined && !live;
  const script = { commands: live ? undefined : commands, prompt, expect, reject, maxSteps, hasDefaultLimits, asTest };
  return new Operator(machine, arch, kernel, recording.events, script, recording.aside);
}

async function runToEnd(
  machine: Machine,
  operator: Operator,
  recording: Recording,
  writer: WriterQueue,
  options: RecordOptions,
): Promise<Verdict> {
  const { live, repeat, timeout = Number.POSITIVE_INFINITY } = options;
  const { maxSteps, hasDefaultLimits } = operator.script;
  const deadline = hostTime() + timeout * 1000;
  machine.expectBusyUntil(BOOT_STEPS);
  const output: u8[] = [];
  const showOutput = (): void =>
    output.length > 0 ? options.onOutput?.(Uint8Array.from(output.splice(0))) : undefined;
  if (repeat) machine.inputs.push(...repeat.inputs);
  else machine.listeners.add(operator);
  machine.listeners.add({ serialOutput: (byte) => output.push(byte) });

  const slice = (): Verdict | undefined => {
    const result = machine.run(maxSteps, operator.nextLook, machine.work + SLICE_WORK);
    if (result === "asleep") operator.fellAsleep();
    else if (result === "reached" && machine.step < maxSteps && machine.now >= operator.nextLook) operator.look();
    const verdict = verdictOnEnding(machine, operator) ?? operator.verdict;
    if (verdict) return verdict;
    if (machine.step >= maxSteps) return operator.limited(`the limit of ${maxSteps} steps was reached`);
    return hasDefaultLimits && machine.now >= DEFAULT_MAX_TIME
      ? operator.limited(`the limit of ${DEFAULT_MAX_TIME / SECOND} seconds of guest time was reached`)
      : undefined;
  };
  const pace = live && new Pace(machine, operator, platformOf(architectureOf(options.guest)).timerSpeed);
  let lastYield = hostTime();
  try {
    for (;;) {
      if (recording.wantsCheckpoint) {
        // What has just been typed has to reach the devices first, as it does in a replay.
        machine.run(machine.step);
        await recording.checkpoint();
      }
      if (recording.isFull && !repeat) return operator.limited("the trace has no room for more checkpoints");
      if (pace) await live.supervise?.({ machine, recording, writer, pace });
      if (live?.ended) return operator.left();
      const verdict = repeat ? repeatSlice(machine, repeat) : pace ? pace.run(slice) : slice();
      if (verdict) return verdict;
      recording.sendRowsIfMany();

      const ahead = pace?.ahead ?? 0;
      if (hostTime() - lastYield < YIELD_INTERVAL_MS && ahead === 0 && !writer.isFull) continue;
      showOutput();
      options.onProgress?.(machine.step);
      await (ahead > 0 ? setTimeout(Math.min(ahead, YIELD_INTERVAL_MS)) : setImmediate());
      await writer.ready();
      lastYield = hostTime();
      if (options.signal?.aborted) return { outcome: "interrupted" };
      if (hostTime() >= deadline) return operator.limited(`the timeout of ${timeout} s was reached`);
      if (writer.status.bytes > MAX_TRACE_BYTES && !repeat)
        return operator.limited(`the trace reached ${MAX_TRACE_BYTES} bytes`);
      const typed = live?.takeInput();
      if (!typed?.length) continue;
      operator.type(typed);
      pace?.wake();
    }
  } finally {
    showOutput();
    machine.listeners.clear();
  }
}

/** Runs a guest and writes its trace. */
export async function record(options: RecordOptions): Promise<RecordResult> {
  const output = new TraceOutput(options.output);
  try {
    const result = await recordInto(output, options);
    return { ...result, warnings: [...result.warnings, ...output.publish()] };
  } finally {
    output.release();
  }
}

async function recordInto(output: TraceOutput, options: RecordOptions): Promise<RecordResult> {
  const { guest, cpus = 1, seed = 0, jitter, preempt } = options;
  const arch = architectureOf(guest);
  const { model = arch.machines.latestModel } = options;
  const writer = options.writer ?? (await WriterQueue.open());
  let result: RecordResult;
  try {
    const { machine, hardware, warnings: misfits } = boot(options, { cpus, seed, model, jitter, preempt });
    const { sourceFolder, excludedSources = [] } = options;
    writer.send({ kind: "begin", path: output.partialPath, guest, sourceFolder, excludedSources });
    const symbols = new Symbols(guest);
    const { layout, warnings: gaps } = options.repeat
      ? { ...options.repeat, warnings: [] }
      : resolveLayout(symbols.kernel?.debug, options.profile);
    const kernel = new KernelView(layout, symbols.kernel?.debug.segments ?? []);
    machine.findUserRoot = kernel.findUserRoot;
    const recording = new Recording(
      machine,
      kernel,
      symbols,
      writer,
      options.instructions,
      options.repeat?.format ?? FORMAT_VERSION,
    );
    recording.setMeta({
      architecture: arch.name,
      machine_model: model,
      boot: guest.boot,
      cpus,
      seed,
      outcome: "interrupted",
    });
    recording.setMeta({ jitter, preempt: preempt?.length ? JSON.stringify(preempt) : undefined });
    recording.setMeta({ memory: hardware.memory, virtio: virtioVersionOf(hardware) });
    recording.setMeta({ commands: JSON.stringify(options.commands ?? []), expect: [options.expect].flat()[0] });
    recording.setMeta({ reject: options.reject?.length ? JSON.stringify(options.reject) : undefined });
    recording.setMeta({ profile: layout?.profile, layout: layout && JSON.stringify(layout) });

    await recording.checkpoint();
    RUN_NOTICE.publish({});
    const operator = operatorFor(machine, kernel, recording, options);
    const ending = await runToEnd(machine, operator, recording, writer, options);
    const verdict = options.repeat ? ending : operator.complete(ending);
    let { outcome, detail } = verdict;
    if (outcome === "unsupported" && !options.repeat) detail = `${detail}: ${describeInstruction(machine, symbols)}`;
    // Input typed at the last step has to reach the devices, as it does in a replay.
    machine.run(machine.step);
    const steps = machine.step;
    const runWarnings = [
      ...misfits,
      ...gaps,
      ...platformOf(arch).warningsAfter(machine.inspect(0)),
      ...recording.events.launches.warnings,
    ];
    await recording.finish({
      ...metaOfVerdict({ ...verdict, detail }),
      run_warnings: runWarnings.length > 0 ? JSON.stringify(runWarnings) : undefined,
    });
    // The disk can work while a failure is analysed, which leaves little to wait for when the trace is published.
    if (outcome !== "ok") writer.send({ kind: "sync" });
    const diagnosis = await options.diagnose?.(
      output.partialPath,
      { machine, snapshots: recording.lastSnapshots, guest, symbols },
      outcome,
    );
    writer.sendRows("findings", diagnosis?.rows.flat() ?? []);
    recording.setMeta({ headline: diagnosis?.headline });
    writer.send({ kind: "complete" });
    await writer.idle();
    const { digest, warnings } = writer.status;
    result = { trace: options.output, outcome, steps, digest, detail, warnings: [...warnings, ...runWarnings] };
  } finally {
    writer.send({ kind: "close" });
    await writer.idle();
  }
  return result;
}
