/** Opens a trace for debugging, and gives the engine and its SQL what they cannot import: the analyser's findings. */

import type { Explanation } from "../analyzer/finding.js";
import { findingRows, storedExplanation } from "../analyzer/finding-rows.js";
import { storyLines } from "../analyzer/story.js";
import { BadInput } from "../base/bad-input.js";
import type { Step } from "../emulator/core/types.js";
import { sqlCommand } from "../replay/debugger/commands/sql.js";
import { type Command, Debugger, type ExecuteOptions, type Landmarks } from "../replay/debugger/index.js";
import { longTrapsOf } from "../replay/open-traps.js";
import { SqlSession } from "../replay/sql/session.js";
import { Timeline } from "../replay/timeline.js";
import { Trace } from "../replay/trace.js";
import type { Moment } from "./moment-option.js";
import { whyCommand } from "./why-command.js";

/** About a second of recording. */
const SHORT_TRACE_CHECKPOINTS = 40;

export interface OpenOptions extends ExecuteOptions {
  /** By default the failure, or step 0 in a run without one. */
  at?: Moment | undefined;
}

export interface OpenSession {
  readonly trace: Trace;
  readonly timeline: Timeline;
  readonly debugger: Debugger;
  /** The findings, if they are stored or the analyser has run. */
  readonly known: Explanation | undefined;
  /** Runs the analyser unless they are known. Aborting rejects with the signal's reason. */
  explain(options?: ExecuteOptions): Promise<Explanation>;
  close(): void;
}

export function landmarksOf({ findings: [first] }: Explanation): Landmarks {
  return { cause: first?.cause?.step, access: first?.access?.step, symptom: first?.symptom?.step };
}

class TraceSession implements OpenSession {
  readonly timeline: Timeline;
  readonly debugger: Debugger;
  known: Explanation | undefined;
  private readonly sql: SqlSession;

  constructor(readonly trace: Trace) {
    const stored = trace.outcome === "ok" ? undefined : storedExplanation(trace);
    this.known = stored?.findings.length ? stored : undefined;
    this.timeline = new Timeline(trace);
    this.sql = new SqlSession(trace, {
      findings: async (options) => findingRows((await this.explain(options)).findings),
    });
    this.debugger = new Debugger(this.timeline, {
      landmarks: async (options) => landmarksOf(await this.explain(options)),
      extraCommands: [this.explainCommand(), whyCommand(), sqlCommand(this.sql)],
    });
  }

  async explain({ signal, onProgress }: ExecuteOptions = {}): Promise<Explanation> {
    if (this.known) return this.known;
    const { explain } = await import("../analyzer/explain.js");
    const { step } = this.timeline;
    try {
      const explanation = await explain(this.timeline, { signal, onProgress });
      signal?.throwIfAborted();
      this.known = explanation;
      return explanation;
    } finally {
      this.timeline.seek(step);
    }
  }

  close(): void {
    this.sql.close();
    this.trace.close();
  }

  private explainCommand(): Command {
    return {
      name: "explain",
      topic: "Other",
      help: "Say what went wrong in this run, and which line caused it.",
      run: async (_, context) => {
        for (const { text, step } of storyLines(await this.explain(context), this.trace)) context.print(text, step);
      },
    };
  }
}

async function stepOf(session: OpenSession, options: OpenOptions): Promise<Step> {
  const { at } = options;
  const { steps, path, outcome, checkpoints } = session.trace;
  if (at === "start" || at === "end") return at === "start" ? 0 : steps;
  if (typeof at === "number" && at > steps) throw new BadInput(`${path} has no step ${at}: it ends at ${steps}`);
  if (typeof at === "number") return at;
  // Analysing a long run takes as long as recording it did.
  const isLong = checkpoints.steps.length > SHORT_TRACE_CHECKPOINTS;
  if (at === undefined && isLong && !session.known) return outcome === "ok" ? 0 : steps;
  const explanation = await session.explain(options);
  const landmarks = landmarksOf(explanation);
  if (at === undefined) {
    const hasFailed = explanation.findings.some(({ severity }) => severity !== "note");
    return hasFailed ? (landmarks.access ?? landmarks.symptom ?? landmarks.cause ?? steps) : 0;
  }
  const step = landmarks[at];
  if (step === undefined)
    throw new BadInput(`${path} has no ${at} to start at. \`faultline explain\` says what was found.`);
  return step;
}

/**
 * A first seek also compiles the emulator, translates the kernel and reads the debug information, which in a long trace
 * makes it several times as slow as any other. So opening does that much, in the interval that runs the most code.
 */
async function warmUp({ timeline, trace }: OpenSession): Promise<void> {
  const { checkpoints } = trace;
  if (checkpoints.steps.length <= SHORT_TRACE_CHECKPOINTS) return;
  longTrapsOf(trace);
  await new Debugger(timeline).execute(`goto ${checkpoints.steps[checkpoints.mostVariedInterval()] - 1}`);
}

/** The analyser runs only if `at` needs it and the trace has no stored findings. */
export async function openSession(path: string, options: OpenOptions = {}): Promise<OpenSession> {
  const trace = Trace.open(path);
  try {
    const session = new TraceSession(trace);
    const step = await stepOf(session, options);
    await warmUp(session);
    session.debugger.startAt(step);
    return session;
  } catch (error) {
    trace.close();
    throw error;
  }
}
