/** Recording for a person: the guest's console, progress, Ctrl-C, and a report at the end. */

import { grouped } from "../base/numbers.js";
import type { RecordOptions, RecordResult } from "../recorder/record.js";
import { ConsolePrinter } from "./console-printer.js";
import { recordAndDiagnose } from "./diagnosed-recording.js";
import { Interruption } from "./interruption.js";
import { outcomeText } from "./outcome-text.js";
import { printJson, printLines, printWarning, shellWord } from "./print.js";
import { Progress } from "./progress.js";
import { TerminalConsole } from "./terminal-console.js";
import { withOutputPath } from "./trace-path.js";

export interface Attendance {
  /** Undefined for the next numbered trace. */
  output: string | undefined;
  json?: boolean;
  /** Whether the user types at the guest's console. */
  live?: boolean;
  /** What is known to be amiss before the run. */
  warnings?: string[];
}

export async function recordAttended(
  options: Omit<RecordOptions, "output">,
  { output, json, live, warnings = [] }: Attendance,
): Promise<RecordResult> {
  const progress: Progress = new Progress(() => screen !== undefined && !printer.isAtLineStart);
  // With --json, standard output holds the result alone, but a person who types still has to see the guest.
  const screen = json ? (live ? process.stderr : undefined) : process.stdout;
  const printer = new ConsolePrinter((text) => {
    progress.clear();
    screen?.write(text);
  });
  // The trace is still wanted when the console's reader has gone, as in `faultline record | head`.
  process.stdout.on("error", () => {});
  warnings.forEach(printWarning);

  const interruption = new Interruption();
  const keyboard = live ? new TerminalConsole(process.stdin, () => interruption.receive("SIGINT")) : undefined;
  if (live) process.stderr.write("Recording. Type at the guest's console; Ctrl-A x ends the run.\n");
  try {
    const result = await withOutputPath(output, (path) =>
      recordAndDiagnose({
        ...options,
        output: path,
        live: keyboard,
        signal: interruption.signal,
        analysisSignal: () => interruption.signal,
        onAnalysisProgress: (text) => {
          printer.finish();
          progress.update(text);
        },
        onOutput: screen && ((bytes) => printer.print(bytes)),
        onProgress: live ? undefined : (steps) => progress.update(`recording: ${grouped(steps)} steps`),
      }),
    );
    printer.finish();
    progress.clear();
    result.warnings.forEach(printWarning);
    return { ...result, warnings: [...warnings, ...result.warnings] };
  } finally {
    printer.finish();
    progress.clear();
    keyboard?.close();
    interruption.close();
  }
}

export function report(result: RecordResult, { output, json }: Attendance): void {
  if (json) {
    printJson(result);
    return;
  }
  const { trace, outcome, detail, steps } = result;
  const argument = output === undefined ? "" : ` ${shellWord(trace)}`;
  const explains = outcome === "ok" ? "looks for silent bugs" : "tells why";
  printLines([
    "",
    `Outcome: ${outcomeText(outcome, detail)}`,
    `Recorded ${grouped(steps)} steps in ${trace}`,
    `Next: \`faultline explain${argument}\` ${explains}, \`faultline replay${argument}\` opens the debugger.`,
  ]);
}
