import type { Architecture } from "../../arch/architecture.js";
import type { Machine } from "../../emulator/core/machine.js";
import type { MachineListener } from "../../emulator/core/machine-types.js";
import type { Trap } from "../../emulator/core/trap.js";
import { type Nanoseconds, SECOND, type Step, type u8 } from "../../emulator/core/types.js";
import type { KernelView } from "../kernel/kernel-view.js";
import type { EventLog } from "../logs/event-log.js";
import { isSyscall } from "../logs/trap-log.js";
import { platformOf } from "../platforms/index.js";
import type { Platform } from "../platforms/platform.js";
import { Flood } from "./flood.js";
import { type Criteria, Judge } from "./judge.js";
import { type Aside, type Reader, Readers } from "./readers.js";
import { RepeatedFaults } from "./repeated-faults.js";
import { Shell } from "./shell.js";
import { type Advance, Stall } from "./stall.js";
import { DEFAULT_PROMPT, PROMPT_SILENCE, Transcript } from "./transcript.js";
import type { Attendance, Verdict } from "./verdict.js";

export const MAX_CONSOLE_BYTES = 8 * 1024 * 1024;

/** At a live console, a guest hangs only if no CPU has taken an interrupt or touched a port for this long. */
const DEAF_TIME = 4 * SECOND;
/** Any guest hangs if one fault repeats this often with the same registers. */
const MAX_REPEATED_FAULTS = 1000;
/** The console is looked at often only while it seems to show a prompt. */
const MIN_LOOK_INTERVAL = 200_000;
const BUSY_LOOK_INTERVAL = 5_000_000;
const MAX_LOOK_INTERVAL = 0.05 * SECOND;
/** Where readers cannot be recognised, one is looked for when the console has been silent for this long, then twice as long, and so on. */
const FIRST_PROBE = 0.1 * SECOND;
/** A CPU that stops this soon after printing has panicked, even if others run on. */
const LAST_WORDS_STEPS = 20_000_000;
/** A process that is killed prints, and never returns. */
const MAX_SPEAKERS = 1024;
/** How long background jobs get after the last command; with an expected text still to come, after the last output. */
const JOB_TIME = 5 * SECOND;
const AWAITED_JOB_TIME = 30 * SECOND;
/** A run that is cut short sooner than this after its last progress shows too little to be explained as a hang. */
const MIN_STUCK_TIME = 0.02 * SECOND;
/** A run goes on for this long after a rejected text, which may be the start of a panic. */
const AFTER_REJECTION = 0.1 * SECOND;

export interface Script extends Criteria {
  /** Typed one after the other, whenever the guest waits for input. Undefined when a person types instead. */
  commands: readonly string[] | undefined;
  prompt: string | undefined;
  maxSteps: Step;
  /** Whether the user has set no limit, so that a command which floods the kernel with calls is cut short. */
  hasDefaultLimits: boolean;
  /** A graded run goes on after its expected text, and that text excuses no kill. */
  asTest?: { mayKill: boolean };
}

/**
 * Sits at the guest's console: types the commands and decides when the run is over. It goes by guest time and the
 * machine's state alone, so its decisions are the same on every host.
 */
export class Operator implements MachineListener {
  verdict: Verdict | undefined;
  /** When `look` wants to be called. */
  nextLook: Nanoseconds = MIN_LOOK_INTERVAL;

  private readonly platform: Platform;
  private readonly transcript: Transcript;
  private readonly judge: Judge;
  private readonly readers: Readers;
  private readonly shell: Shell;
  private readonly faults: RepeatedFaults;
  private stall: Stall;
  private flood: Flood;
  /** Until a program has run, no silence is looked into before this. */
  private quietUntil: Nanoseconds;
  private typed = 0;
  private progressAt: Nanoseconds = 0;
  private progressStep: Step = 0;
  private consoleAt: Nanoseconds = 0;
  private trapAt: Nanoseconds = 0;
  /** When input was last on its way to the kernel. */
  private inputAt: Nanoseconds = Number.NEGATIVE_INFINITY;
  private probeAfter = FIRST_PROBE;
  /** How much had been printed when text that looks like a prompt last turned out to be none. */
  private falsePrompt = -1;
  /** When the shell finished the last command. */
  private finishedAt: Nanoseconds | undefined;
  /** The background jobs at the latest prompt. */
  private earlierJobs: number[] = [];
  private rejectedAt: Nanoseconds | undefined;
  private readonly printedAt: Step[] = [];
  /** When each `speaker` last printed, unless it has been back in user mode since. */
  private readonly speakers = new Map<number, Step>();
  /** By CPU, whether it is in an interrupt that came while input was on its way. */
  private readonly servesInput: boolean[] = [];
  private readonly frozen = new Set<number>();

  constructor(
    private readonly machine: Machine,
    private readonly arch: Architecture,
    private readonly kernel: KernelView,
    private readonly events: EventLog,
    readonly script: Script,
    private readonly aside: Aside,
  ) {
    this.platform = platformOf(arch);
    this.quietUntil = this.platform.bootTime;
    this.transcript = new Transcript(machine, events.console, script.prompt ?? DEFAULT_PROMPT);
    this.judge = new Judge(script);
    this.readers = new Readers(machine, kernel, events.traps, aside);
    this.shell = new Shell(machine, kernel, this.transcript, script.prompt !== undefined, events.shells);
    this.faults = new RepeatedFaults(arch);
    this.stall = new Stall(machine, arch, 0, this.quietUntil);
    this.flood = new Flood(machine, arch, events.processes);
  }

  /** The verdict on a run that the guest did not cut short. */
  get finished(): Verdict {
    const { judge, script } = this;
    judge.settle();
    if (judge.rejection)
      return {
        outcome: "failed",
        detail: `the guest printed "${judge.rejection.text}"`,
        rejectedAt: judge.rejection.step,
      };
    const mayKill = script.asTest?.mayKill ?? judge.hasSeenExpected;
    if (!mayKill && this.events.kills.hasUnintended()) return { outcome: "killed" };
    return judge.awaitsExpected
      ? { outcome: "failed", detail: `the guest never printed "${judge.missing[0]}"` }
      : { outcome: "ok" };
  }

  /** Since when the guest has done nothing, if all that commands have started waits for console input. */
  get restingSince(): Nanoseconds | undefined {
    const readers = this.readers.blocked();
    const isAtRest = readers.length > 0 && this.shell.jobs().every((job) => readers.some(({ pid }) => pid === job.pid));
    return isAtRest ? this.progressAt : undefined;
  }

  /** The verdict when a limit is reached. Background jobs have no claim to more time. */
  limited(detail: string): Verdict {
    return this.finishedAt !== undefined || this.judge.rejection ? this.finished : { outcome: "limit", detail };
  }

  /** The verdict when the person at the console leaves. */
  left(): Verdict {
    const readers = this.waiting(true);
    if (!this.readers.areKnown || this.judge.rejection) return this.finished;
    if (readers.length === 0)
      return { outcome: "interrupted", detail: "the run was ended before the command had finished" };
    return this.shell.isAmong(readers) ? this.finished : this.unanswered(readers);
  }

  /** Adds to a verdict what the analyser needs in order to explain it. */
  complete(verdict: Verdict): Verdict {
    const isOpen = verdict.outcome === "interrupted" || verdict.outcome === "limit" || verdict.outcome === "waiting";
    const hasStopped = verdict.outcome === "panic" || this.machine.ending !== null;
    const readers = hasStopped ? [] : this.waiting(isOpen);
    const isSent = this.typed === (this.script.commands?.length ?? 0);
    const atPrompt = this.finishedAt !== undefined || (isSent && readers.length > 0 && this.shell.isAmong(readers));
    const attendance: Attendance = {
      atPrompt,
      isStuck:
        isOpen && readers.length === 0 && this.machine.now - this.progressAt >= MIN_STUCK_TIME && this.wouldHang(),
      readers: readers.flatMap((reader) => reader?.pid ?? []),
      jobs: atPrompt && !hasStopped ? this.shell.jobs().map(({ pid }) => pid) : this.earlierJobs,
    };
    return { lastProgress: this.progressStep, ...verdict, attendance };
  }

  type(bytes: Uint8Array): void {
    this.machine.inputs.push({ step: this.machine.step, device: this.transcript.device, bytes });
    this.judge.typed(bytes);
    this.transcript.answer();
    this.inputAt = this.consoleAt = this.machine.now;
    this.flood = new Flood(this.machine, this.arch, this.events.processes);
    this.progress();
  }

  look(): void {
    const { machine, transcript, script } = this;
    this.lookAtScreen();
    if (machine.hasPendingInput) this.inputAt = machine.now;
    if (this.verdict) return;
    if (this.rejectedAt !== undefined && machine.now - this.rejectedAt >= AFTER_REJECTION) this.end(this.finished);
    else if (this.finishedAt !== undefined) this.awaitJobs(this.finishedAt);
    else if (!this.attend(this.waiting(false))) this.watchProgress();

    const interval = Math.floor((machine.now - Math.max(this.progressAt, transcript.printerBusyAt)) / 4);
    const isBusy = script.commands && (transcript.device === "serial" ? !transcript.endsLikePrompt : false);
    this.nextLook =
      machine.now + Math.min(Math.max(interval, isBusy ? BUSY_LOOK_INTERVAL : MIN_LOOK_INTERVAL), MAX_LOOK_INTERVAL);
  }

  /** Every CPU is halted for good, unless input wakes one. */
  fellAsleep(): void {
    const inputs = this.machine.inputs.length;
    this.transcript.printerBusyAt = this.inputAt = Number.NEGATIVE_INFINITY;
    this.look();
    if (this.script.commands && this.machine.inputs.length === inputs)
      this.stalled("every CPU is halted, and no interrupt will come");
  }

  serialOutput(byte: u8): void {
    const { machine, transcript } = this;
    transcript.printer = this.events.processes.pid();
    transcript.printerBusyAt = this.consoleAt = machine.now;
    this.probeAfter = FIRST_PROBE;
    this.printedAt[machine.cpu] = machine.step;
    if (this.speakers.size >= MAX_SPEAKERS) this.speakers.delete(this.speakers.keys().next().value as number);
    if (!this.servesInput[machine.cpu]) this.speakers.set(this.speaker, machine.step);
    this.progress();
    if (transcript.endsLikePrompt) {
      this.nextLook = machine.now + PROMPT_SILENCE;
      machine.stop();
    }
    this.judge.printed(byte, machine.step, this.servesInput[machine.cpu] === true);
    this.heedJudge();
    if (this.events.console.length >= MAX_CONSOLE_BYTES)
      this.end(this.limited(`the guest printed ${MAX_CONSOLE_BYTES} bytes`));
  }

  trapped(trap: Trap): void {
    const { machine, transcript } = this;
    if (trap.source === "external" && !trap.fromUser && this.platform.isBeneathKernel(trap.frame)) return;
    const pid = this.events.processes.pid();
    this.trapAt = machine.now;
    this.servesInput[machine.cpu] = trap.source === "external" && machine.hasPendingInput;
    if (this.servesInput[machine.cpu]) this.inputAt = machine.now;
    const isCall = isSyscall(this.arch, trap, machine.inspect());
    this.flood.trapped(trap, pid, isCall);
    if (trap.source !== "exception") {
      if (!trap.fromUser) return;
      this.progress();
      this.quietUntil = 0;
      if (pid === transcript.printer) transcript.printerBusyAt = this.trapAt;
      if (isCall) this.faults.forget(pid);
      return;
    }
    if (trap.frame === undefined) return;
    const repeats = this.faults.count(trap, pid, machine.inspect());
    if (repeats === 1) this.progress();
    else if (repeats >= MAX_REPEATED_FAULTS)
      this.end({ outcome: "hang", detail: `one fault repeated ${MAX_REPEATED_FAULTS} times with no progress` });
  }

  returnedFromTrap(frame: number): void {
    const { machine, speakers } = this;
    this.faults.noteReturn();
    if (!this.platform.isBeneathKernel(frame)) this.servesInput[machine.cpu] = false;
    if (speakers.size > 0 && machine.inspect().mode === "user") speakers.delete(this.speaker);
  }

  froze(): void {
    const { cpu, step, cpuCount } = this.machine;
    if (this.frozen.has(cpu)) return;
    // With interrupts on, an empty loop is a panic only if it follows a message. Otherwise the kernel may be waiting.
    if (this.machine.inspect().takesInterrupts) {
      if (step - (this.speakers.get(this.speaker) ?? Number.NaN) <= LAST_WORDS_STEPS)
        this.end({ outcome: "panic", cpu });
      return;
    }
    this.frozen.add(cpu);
    const stopped = (other: number): boolean =>
      this.frozen.has(other) || this.machine.inspect(other).activity === "unstarted";
    const allStopped = Array.from({ length: cpuCount }, (_, other) => stopped(other)).every(Boolean);
    this.lookAtScreen();
    if (allStopped || step - this.printedAt[cpu] <= LAST_WORDS_STEPS) this.end({ outcome: "panic", cpu });
  }

  /** The running process, which a tick may move to another CPU; without one, the CPU as a negative number. */
  private get speaker(): number {
    return this.events.processes.pid() ?? -1 - this.machine.cpu;
  }

  /** Who waits for input. Only with `insist` is an experiment made that nothing on the console suggests. */
  private waiting(insist: boolean): Reader[] {
    const { machine, transcript, readers } = this;
    // A reader stays blocked until the handler of the last byte has woken it.
    if (machine.hasPendingInput || (machine.now - this.inputAt < PROMPT_SILENCE && !insist)) return [];
    const blocked = readers.blocked();
    if (blocked.length > 0) {
      const isPrinting = machine.now - transcript.printerBusyAt < PROMPT_SILENCE;
      return insist ? blocked : blocked.filter(({ pid }) => !isPrinting || pid !== transcript.printer);
    }
    const hasJobs = this.script.commands?.slice(0, this.typed).some((command) => command.includes("&")) ?? false;
    const showsPrompt = transcript.printed !== this.falsePrompt && transcript.showsPrompt(hasJobs);
    const isOverdue = !readers.areRecognised && machine.now - this.consoleAt >= this.probeAfter;
    if (isOverdue) this.probeAfter *= 2;
    const woken = insist || showsPrompt || isOverdue ? readers.probe(transcript.device) : [];
    if (woken.length > 0 || !showsPrompt) return woken;
    // Busy jobs can keep a reader from its turn for longer than an experiment lasts.
    if (!readers.areKnown || (hasJobs && !readers.areRecognised)) return [undefined];
    this.falsePrompt = transcript.printed;
    return [];
  }

  /** Types the next command, or ends the run, if anyone waits for input. */
  private attend(readers: Reader[]): boolean {
    if (readers.length === 0) return false;
    const { commands } = this.script;
    const isShell = this.shell.isAmong(readers);
    if (isShell) this.earlierJobs = this.shell.jobs().map(({ pid }) => pid);
    this.judge.settle();
    this.heedJudge();
    this.transcript.answer();
    if (!commands || this.verdict) return commands !== undefined;
    if (this.judge.rejection) this.end(this.finished);
    else if (this.typed < commands.length) this.type(Buffer.from(`${commands[this.typed++]}\n`));
    else if (!isShell) this.end(this.unanswered(readers));
    else {
      this.finishedAt = this.machine.now;
      this.awaitJobs(this.finishedAt);
    }
    return true;
  }

  private unanswered([reader]: Reader[]): Verdict {
    const { finished } = this;
    if (this.judge.hasSeenExpected || finished.outcome === "killed") return finished;
    const who = reader ? `pid ${reader.pid}${reader.name ? ` (${reader.name})` : ""}` : "a program";
    return { outcome: "waiting", detail: `${who} waits for console input, and there is none left to type` };
  }

  private awaitJobs(since: Nanoseconds): void {
    const { machine, judge, kernel } = this;
    const mayHaveJobs = kernel.layout?.processes
      ? this.shell.jobs().length > 0
      : this.script.commands?.some((command) => command.includes("&"));
    const deadline = judge.awaitsExpected ? Math.max(since, this.consoleAt) + AWAITED_JOB_TIME : since + JOB_TIME;
    if (!mayHaveJobs || machine.now >= deadline) this.end(this.finished);
    else this.watchProgress();
  }

  private watchProgress(): void {
    const { machine, script } = this;
    if (!script.commands) {
      if (machine.now - Math.max(this.trapAt, this.progressAt) >= DEAF_TIME && this.ignoresInput())
        this.end({ outcome: "hang", detail: "no CPU takes interrupts any more" });
      return;
    }
    if (script.hasDefaultLimits && this.flood.isDue) {
      const reason = this.flood.check(this.advanceWhile(() => true));
      if (reason) this.end(this.limited(reason));
      return;
    }
    if (this.stall.since !== this.progressAt)
      this.stall = new Stall(machine, this.arch, this.progressAt, this.quietUntil);
    const { stall } = this;
    const reason = machine.now >= stall.due && stall.check(this.advanceWhile(() => stall.since === this.progressAt));
    this.lookAtScreen();
    if (reason && stall.since === this.progressAt) this.stalled(reason);
  }

  private advanceWhile(holds: () => boolean): Advance {
    const { machine, script } = this;
    return (until) => {
      const result = machine.run(script.maxSteps, until);
      return result !== "ended" && result !== "asleep" && machine.step < script.maxSteps && !this.verdict && holds();
    };
  }

  /** Nothing more will happen, unless input makes it. */
  private stalled(detail: string): void {
    if (this.verdict) return;
    if (this.finishedAt !== undefined) {
      // The jobs are stuck. That is the run's failure only if the kernel is too.
      const isResponsive = !this.readers.areKnown || this.readers.probe(this.transcript.device).length > 0;
      this.end(isResponsive ? this.finished : { outcome: "hang", detail });
    } else if (!this.attend(this.waiting(true))) {
      this.end(this.judge.rejection ? this.finished : { outcome: "hang", detail });
    }
  }

  private wouldHang(): boolean {
    const { machine } = this;
    return this.aside(() => {
      let hasMoved = false;
      const move = (): void => {
        hasMoved = true;
        machine.stop();
      };
      machine.listeners.add({ serialOutput: move, trapped: ({ fromUser }) => fromUser && move() });
      const advance: Advance = (until) =>
        !/ended|asleep/.test(machine.run(Number.POSITIVE_INFINITY, until)) && !hasMoved;
      const stall = new Stall(machine, this.arch, machine.now);
      stall.check(advance);
      const reason = !hasMoved && advance(stall.due) && stall.check(advance);
      return !hasMoved && (Boolean(reason) || machine.run(machine.step + 1) === "asleep");
    });
  }

  /** A kernel that waits for a person either has interrupts on or polls a port. */
  private ignoresInput(): boolean {
    const { machine } = this;
    const cpus = Array.from({ length: machine.cpuCount }, (_, cpu) => machine.inspect(cpu));
    return machine.step - machine.lastActivity >= DEAF_TIME && cpus.every((view) => !view.takesInterrupts);
  }

  private lookAtScreen(): void {
    if (!this.transcript.readScreen()) return;
    this.consoleAt = this.machine.now;
    this.progress();
    this.judge.shown(this.transcript.screen, this.machine.step);
    this.heedJudge();
  }

  /** With a text to reject, the run has to be seen to its end. */
  private heedJudge(): void {
    if (this.judge.rejection) this.rejectedAt ??= this.machine.now;
    else if (this.judge.hasSeenExpected && this.script.reject.length === 0 && !this.script.asTest)
      this.end({ outcome: "ok" });
  }

  private progress(): void {
    this.progressAt = this.machine.now;
    this.progressStep = this.machine.step;
  }

  private end(verdict: Verdict): void {
    this.verdict ??= verdict;
    this.machine.stop();
  }
}
