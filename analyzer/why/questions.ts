/** The questions that `explain` is asked, and those that it asks by itself. */
import { BadInput } from "../../base/bad-input.js";
import type { Step } from "../../emulator/core/types.js";
import { backtrace } from "../../replay/backtrace.js";
import type { SyscallRow } from "../../replay/rows.js";
import { capitalised, compose } from "../compose.js";
import type { Inquiry } from "../detector.js";
import { returnAddressOf, slicerOf } from "../evidence/calls.js";
import { nameOfCall, nameOfProcess, programOf } from "../evidence/names.js";
import type { Finding, Severity } from "../finding.js";
import { type Answer, whyExited, whyPrinted, whyReturned } from "./answer.js";
import { type ConsoleLine, consoleLines, type Passage, startOf, wholeOf, wordingOf } from "./lines.js";
import { printingCall } from "./printing-call.js";
import { isTest, type Report, reportsIn } from "./reports.js";

/** Each candidate costs some seeks. */
const MAX_REPORTS = 4;

export interface Question {
  /** A text on the console. The empty text stands for a whole line. */
  output?: string | undefined;
  /** The name or number of a system call. */
  syscall?: string | undefined;
  /** The last line that began before this step is meant; or, if none has the text, the first after it. */
  before?: Step | undefined;
}

export interface Answered extends Answer {
  headline: string;
  finding: Finding;
}

function answered(
  inquiry: Inquiry,
  answer: Answer,
  pid: number | null,
  severity: Severity,
  headline: string,
  deed: string,
): Answered {
  const { trace } = inquiry;
  const step = answer.story.find(({ role }) => role === "symptom")?.site.step ?? 0;
  const summary = `${capitalised(deed.replace("%", nameOfProcess(trace, pid, step)))}.`;
  const outline = { kind: "wrong-result", severity, summary, pid, process: programOf(trace, pid, step) } as const;
  return { ...answer, headline, finding: compose(outline, answer.story) };
}

function passageWith(lines: readonly ConsoleLine[], text: string, before = Number.POSITIVE_INFINITY): Passage {
  const bytes = Buffer.from(text).toString("latin1");
  const holding = lines.filter((line) => line.text.includes(bytes));
  // What is typed is echoed, by no process.
  const printed =
    text !== "" && holding.some(({ pid }) => pid !== null) ? holding.filter(({ pid }) => pid !== null) : holding;
  const line = printed.findLast((candidate) => candidate.stepOf(0) < before) ?? (text === "" ? undefined : printed[0]);
  if (!line)
    throw new BadInput(
      text === "" ? "nothing has been printed yet" : `no line of the console holds ${JSON.stringify(text)}`,
    );
  return text.trim() === "" ? wholeOf(line) : { line, index: line.text.indexOf(bytes), length: bytes.length };
}

function callNamed({ trace }: Inquiry, name: string): SyscallRow {
  const call = trace.get<SyscallRow>(
    `SELECT * FROM syscalls WHERE name = @name OR CAST(number AS TEXT) = @name
     ORDER BY return_step IS NULL, result >= 0, step DESC LIMIT 1`,
    { name },
  );
  if (call?.return_step === null)
    throw new BadInput(`${nameOfCall(call)} never returned in this run, so it has no result`);
  if (call) return call;
  const made = trace.all<{ name: string }>("SELECT DISTINCT name FROM syscalls WHERE name IS NOT NULL ORDER BY name");
  const others = made.length > 0 ? `; it made ${made.map((row) => row.name).join(", ")}` : "";
  throw new BadInput(`this run made no system call ${JSON.stringify(name)}${others}`);
}

async function aboutPassage(inquiry: Inquiry, passage: Passage): Promise<Answered> {
  const answer = await whyPrinted(inquiry, passage, await printingCall(inquiry.shared(slicerOf), passage));
  return answered(
    inquiry,
    answer,
    passage.line.pid,
    "note",
    wordingOf(passage.line),
    "why this line was printed, for %",
  );
}

/** An answer for each part of the question. They are notes: to ask is not to say that anything is wrong. */
export async function ask(inquiry: Inquiry, { output, syscall, before }: Question): Promise<Answered[]> {
  const passage = output === undefined ? undefined : passageWith(consoleLines(inquiry.trace), output, before);
  const call = syscall === undefined ? undefined : callNamed(inquiry, syscall);
  const answers = passage ? [await aboutPassage(inquiry, passage)] : [];
  if (!call) return answers;
  const fact = `${nameOfCall(call)} returned ${call.result}`;
  return [
    ...answers,
    answered(inquiry, await whyReturned(inquiry, call), call.pid, "note", fact, `why % got this result`),
  ];
}

/** A test that complains and then says no more has given up. */
function isLastWord({ trace }: Inquiry, { line }: Report): boolean {
  const end = line.stepOf(line.text.length - 1);
  return !trace.get(
    "SELECT 1 FROM console WHERE step > ? AND pid = ? AND trim(text, char(10, 13, 32)) != ''",
    end,
    line.pid,
  );
}

async function failingWords(inquiry: Inquiry, before: Step): Promise<Answered | undefined> {
  const { trace } = inquiry;
  let first: Answered | undefined;
  for (const report of reportsIn(trace)
    .filter((report) => startOf(report) < before)
    .slice(0, MAX_REPORTS)) {
    const printing = await printingCall(inquiry.shared(slicerOf), report);
    // A checking function adds the verdict itself, so its caller may have only a pattern with numbers to show.
    if (!printing || (!printing.text && printing.values.length === 0)) continue;
    const { pid } = report.line;
    const isProgram = printing.call.mode === "user";
    const isGrave =
      report.isVerdict || (isProgram && isTest(programOf(trace, pid, startOf(report))) && isLastWord(inquiry, report));
    const answer = await whyPrinted(inquiry, report, printing);
    // A text that is printed in any case, with no value from the kernel, is a heading or a legend.
    if (answer.story.length === 1 && !report.isVerdict) continue;
    const deed = isProgram ? "% reported a failure" : "the kernel reported a failure, while it ran for %";
    const isFounded = report.isVerdict ? answer.story.length > 1 : answer.story.some(({ role }) => role === "cause");
    const found = answered(
      inquiry,
      answer,
      pid,
      (isGrave && isFounded) || answer.isUnprovoked ? "error" : "note",
      wordingOf(report.line),
      deed,
    );
    if (found.finding.severity === "error") return found;
    first ??= found;
  }
  return first;
}

/** A command's own process, not one that it forked, whose last call took a status that was not 0. */
async function failingStatus(inquiry: Inquiry, before: Step): Promise<Answered | undefined> {
  const { trace, timeline } = inquiry;
  const slicer = inquiry.shared(slicerOf);
  const exits = trace.all<SyscallRow & { program: string }>(
    `SELECT s.*, p.program FROM processes p JOIN syscalls s
       ON s.step = (SELECT max(step) FROM syscalls WHERE step BETWEEN p.first_step AND p.last_step AND pid = p.pid)
     WHERE p.first_step > (SELECT min(first_step) FROM processes WHERE pid = p.pid) AND p.last_step < ?
       AND s.return_step IS NULL AND s.arg0 != 0 AND s.name IS NOT NULL ORDER BY s.step`,
    before - 1,
  );
  const takesStatus = ({ name, program }: (typeof exits)[number]): boolean =>
    trace.symbols.all
      .filter((image) => image === trace.symbols.kernel || image.name === program)
      .flatMap(({ debug }) => debug.functionsNamed(name ?? ""))
      .some(({ type }) => type?.kind === "function" && type.parameters.length === 1 && type.returns.size === 0);
  for (const exit of exits.filter(takesStatus).slice(0, MAX_REPORTS)) {
    timeline.seek(exit.step);
    const stub = backtrace(timeline).find(({ inlined, function: name }) => !inlined && name === exit.name);
    const call = stub && (await slicer.callThatMade(returnAddressOf(timeline, timeline.view().cpu, stub)));
    const answer = call && (await whyExited(inquiry, call));
    if (!answer) continue;
    const isGrave = isTest(exit.program) && answer.story.some(({ role }) => role === "cause");
    const fact = `exited with the status ${exit.arg0}`;
    return answered(inquiry, answer, exit.pid, isGrave ? "error" : "note", `${exit.program} ${fact}`, `% ${fact}`);
  }
  return undefined;
}

/** The first failure that the guest reported in its own words, or by a status. */
export async function ownReport(inquiry: Inquiry, before: Step = inquiry.trace.steps): Promise<Answered | undefined> {
  const report = await failingWords(inquiry, before);
  if (report?.finding.severity === "error") return report;
  const status = await failingStatus(inquiry, before);
  return status?.finding.severity === "error" ? status : (report ?? status);
}

/** For a run whose outcome is `failed`: the line with the rejected text, a report, or the last line of the last command. */
export async function failedOutput(inquiry: Inquiry): Promise<Answer | undefined> {
  const { trace } = inquiry;
  const { rejectedAt } = trace.verdict;
  const report = rejectedAt === undefined ? await ownReport(inquiry) : undefined;
  if (report) return report;
  const lines = consoleLines(trace);
  const typed = trace.inputs.at(-1)?.step ?? 0;
  const prompter = lines.findLast((line) => line.pid !== null && line.stepOf(0) < typed)?.pid;
  const line =
    rejectedAt === undefined
      ? lines.findLast((last) => last.pid !== null && last.pid !== prompter && last.stepOf(0) > typed)
      : lines.findLast((last) => last.stepOf(0) <= rejectedAt);
  if (!line) return undefined;
  const passage = reportsIn(trace).find((other) => other.line.stepOf(0) === line.stepOf(0)) ?? wholeOf(line);
  const printing = await printingCall(inquiry.shared(slicerOf), passage);
  // Where data came from does not say why it was not the data that was wanted.
  return printing && !printing.byte ? whyPrinted(inquiry, passage, printing) : undefined;
}
