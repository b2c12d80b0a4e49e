/** Turns a trace into findings. */
import type { Timeline } from "../replay/timeline.js";
import { addArguments } from "./blame/call-chain.js";
import { withBlame } from "./blame/index.js";
import { CHECKS, skipForWantOfLayout } from "./checks.js";
import type { Detection, Failure, Inquiry, Scope } from "./detector.js";
import { MISTAKE_DETECTORS } from "./detectors/index.js";
import { DIAGNOSERS } from "./diagnoses/index.js";
import { unexplained } from "./diagnoses/unexplained.js";
import type { Diagnosis } from "./diagnosis.js";
import { slicerOf } from "./evidence/calls.js";
import { programOf } from "./evidence/names.js";
import { findFailures, symptomOf } from "./failures.js";
import type { Explanation, Finding } from "./finding.js";
import { headlineOf, panicMessage } from "./headline.js";
import { type DiagnosedFailure, rank } from "./ranking.js";
import { ask, fruitlessCall, type Question, reportedFailure, withRefusal, withUnexpectedRefusal } from "./why/index.js";

/** Each failure that is unlike the earlier ones costs some seeks. A run with more has its first and its last explained. */
const MAX_DIAGNOSES = 32;
/** A kill that a test provoked is not worth a search of the whole run. Its values are followed back this far. */
const INTENDED_KILL_STEPS = 20_000_000;

export interface ExplainOptions extends Question {
  /** Aborting makes `explain` reject with the signal's reason. */
  signal?: AbortSignal;
  onProgress?(text: string): void;
  /** False leaves out the remedies. */
  hints?: boolean;
  scope?: Scope;
  /** Reports every race that the run shows, and not only one that a failure depends on. */
  races?: boolean;
  /** A git revision or a folder with the sources that the author started from, in place of what `record` found. */
  base?: string;
}

export async function openInquiry(
  timeline: Timeline,
  { signal, onProgress, base, scope = "all", races = false }: ExplainOptions,
  skipped = new Map<string, string>(),
): Promise<Inquiry> {
  const built = new Map<unknown, unknown>();
  const failures: Failure[] = [];
  const inquiry: Inquiry = {
    trace: timeline.trace,
    timeline,
    scope,
    asksForRaces: races,
    failures,
    changes: await timeline.trace.changes(base),
    searching: (activity) => ({
      signal,
      onProgress: (share) => onProgress?.(`${activity}: ${Math.floor(share * 100)}%`),
    }),
    addFailure(failure) {
      failures.push(failure);
      failures.sort((a, b) => a.step - b.step);
    },
    checkCancelled: () => signal?.throwIfAborted(),
    skip(checks, reason) {
      for (const check of checks) if (!skipped.has(check)) skipped.set(check, reason);
    },
    shared<T>(build: (inquiry: Inquiry) => T): T {
      if (!built.has(build)) built.set(build, build(inquiry));
      return built.get(build) as T;
    },
  };
  for (const failure of await findFailures(inquiry.shared(slicerOf))) failures.push(failure);
  return inquiry;
}

/** Kills for the same exception at the same instruction of one program are diagnosed once. */
function alike({ trace, failures, skip }: Inquiry): Failure[][] {
  const groups = new Map<string, Failure[]>();
  for (const failure of failures) {
    const { kind, pid, step, trap, isIntended } = failure;
    const key = [kind, programOf(trace, pid, step), trap?.pc, trap?.vector, trap?.error_code, isIntended].join();
    if (!groups.get(key)?.push(failure)) groups.set(key, [failure]);
  }
  if (groups.size > MAX_DIAGNOSES)
    skip([CHECKS.failures], `only ${MAX_DIAGNOSES} of ${groups.size} different ones were looked into`);
  return [...groups.values()].filter((_, index) => index < MAX_DIAGNOSES - 1 || index === groups.size - 1);
}

async function diagnose(inquiry: Inquiry, [failure, ...repeats]: Failure[]): Promise<DiagnosedFailure> {
  const { trace } = inquiry;
  const slicer = inquiry.shared(slicerOf);
  const symptom = await symptomOf(slicer, failure);
  const who = { pid: failure.pid, process: programOf(trace, failure.pid, failure.step) };
  const scene = { inquiry, slicer, failure, symptom, who };
  let diagnosis: Diagnosis | undefined;
  slicer.horizon = failure.isIntended ? Math.max(failure.step - INTENDED_KILL_STEPS, 0) : 0;
  for (const diagnoser of DIAGNOSERS) diagnosis ??= await diagnoser(scene);
  diagnosis ??= await unexplained(scene);
  slicer.horizon = 0;
  diagnosis.finding = await withRefusal(inquiry, diagnosis.finding, failure);
  const { kind, severity, count } = diagnosis.finding;
  // A run that ended as expected has had its say about the programs that were killed for their own faults.
  const isExcused =
    (failure.isIntended || trace.outcome === "ok") && (kind === "user-fault" || kind === "stack-overflow");
  const finding = { ...diagnosis.finding, severity: isExcused ? "note" : severity, count: count + repeats.length };
  return { ...diagnosis, finding, failure, symptom };
}

/** Leaves the timeline at any step. */
export async function explain(timeline: Timeline, options: ExplainOptions = {}): Promise<Explanation> {
  const { trace } = timeline;
  options.signal?.throwIfAborted();
  const skipped = new Map<string, string>();
  const inquiry = await openInquiry(timeline, options, skipped);
  if (options.output !== undefined || options.syscall !== undefined) {
    const answers = await ask(inquiry, options);
    const { path, outcome, warnings } = trace;
    const findings = answers.map(({ finding }) => finding);
    return { trace: path, outcome, headline: answers[0].headline, findings, warnings: [...warnings], checks: [] };
  }
  skipForWantOfLayout(inquiry);
  const diagnosed: DiagnosedFailure[] = [];
  for (const group of alike(inquiry)) diagnosed.push(await diagnose(inquiry, group));
  const report = await reportedFailure(inquiry, diagnosed);
  if (report) diagnosed.push(report);
  const last = inquiry.failures.at(-1);
  if (report?.finding.severity === "error") inquiry.addFailure(report.failure);

  const mistakes: Detection[] = [];
  const isSettled = inquiry.scope === "failure" && diagnosed.every(({ certainty }) => certainty === "whole");
  for (const detect of isSettled ? [] : MISTAKE_DETECTORS) {
    mistakes.push(...(await detect(inquiry, diagnosed)));
    inquiry.checkCancelled();
  }
  const findings: Finding[] = [];
  const found = rank(mistakes, diagnosed);
  for (const ranked of found.length > 0 || inquiry.scope !== "all" ? found : await fruitlessCall(inquiry)) {
    const finding =
      ranked.severity === "note" ? ranked : await withBlame(inquiry, await withUnexpectedRefusal(inquiry, ranked));
    if (inquiry.scope === "all") addArguments(timeline, finding);
    findings.push(options.hints === false ? { ...finding, hint: null } : finding);
  }
  const message = last?.kind === "panic" ? panicMessage(timeline, last) : [];
  const names =
    inquiry.scope === "all" ? Object.values(CHECKS).filter((name) => name !== CHECKS.races || options.races) : [];
  return {
    trace: trace.path,
    outcome: trace.outcome,
    headline: report?.finding.severity === "error" ? report.headline : headlineOf(trace, findings, message),
    findings,
    warnings: [...trace.warnings],
    checks: names.map((name) => ({ name, skipped: skipped.get(name) ?? null })),
  };
}
