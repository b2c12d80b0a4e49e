import type { CommandModule } from "yargs";
import { BadInput } from "../../base/bad-input.js";
import { exitOncePrinted } from "../exit-status.js";
import { TRACE_ARGUMENT } from "../options.js";
import { Progress } from "../progress.js";
import { tracePath, unfinishedWarnings } from "../trace-path.js";

const EXIT_ERROR_FOUND = 1;
/** What a shell reports for a command that SIGINT ended. */
const EXIT_INTERRUPTED = 130;

const OPTIONS = {
  json: { type: "boolean", default: false, describe: "Print {trace, outcome, headline, findings, warnings, checks}" },
  hints: { type: "boolean", default: true, describe: "Suggest remedies; --no-hints leaves them out" },
  base: {
    type: "string",
    requiresArg: true,
    describe: "The git revision or the folder that you started from; your changed lines break ties",
  },
  races: { type: "boolean", default: false, describe: "Report every race in the run, whether or not it did harm" },
  output: { type: "string", requiresArg: true, describe: "Ask why the last line that holds this text was printed" },
  syscall: {
    type: "string",
    requiresArg: true,
    describe: "Ask why this system call last failed, or gave its last result",
  },
} as const;

interface Arguments {
  trace: string | undefined;
  json: boolean;
  hints: boolean;
  races: boolean;
  base: string | undefined;
  output: string | undefined;
  syscall: string | undefined;
}

async function run({ trace: given, json, hints, races, base, output, syscall }: Arguments): Promise<void> {
  if (Array.isArray(output) || Array.isArray(syscall)) throw new BadInput("give --output or --syscall only once");
  if (races && (output ?? syscall) !== undefined) throw new BadInput("give --races without --output and --syscall");
  const [{ explain }, { storyText }, { Timeline }, { Trace }, { inertText }] = await Promise.all([
    import("../../analyzer/explain.js"),
    import("../../analyzer/story.js"),
    import("../../replay/timeline.js"),
    import("../../replay/trace.js"),
    import("../../replay/inert-text.js"),
  ]);
  const trace = Trace.open(tracePath(given));
  const progress = new Progress();
  const controller = new AbortController();
  const cancel = (): void => controller.abort();
  process.once("SIGINT", cancel);
  try {
    const { signal } = controller;
    const explanation = await explain(new Timeline(trace), {
      signal,
      hints,
      races,
      base,
      output,
      syscall,
      onProgress: (text) => progress.update(text),
    });
    if (given === undefined) explanation.warnings.unshift(...unfinishedWarnings(trace.path));
    progress.clear();
    // JSON itself escapes only the C0 controls.
    const asJson = (): string =>
      JSON.stringify(explanation, null, 2).replace(/[^\n -~]/g, (character) =>
        inertText(character) === character ? character : `\\u${character.charCodeAt(0).toString(16).padStart(4, "0")}`,
      );
    process.stdout.write(json ? `${asJson()}\n` : storyText(explanation, trace));
    const isUnfinished = explanation.checks.length > 0 && explanation.outcome === "limit";
    if (isUnfinished || explanation.findings.some(({ severity }) => severity === "error"))
      process.exitCode = EXIT_ERROR_FOUND;
    exitOncePrinted();
  } catch (error) {
    progress.clear();
    if (error !== controller.signal.reason) throw error;
    process.stderr.write("faultline: interrupted\n");
    process.exitCode = EXIT_INTERRUPTED;
  } finally {
    process.off("SIGINT", cancel);
    trace.close();
  }
}

export const explainCommand: CommandModule<object, Arguments> = {
  command: "explain [trace]",
  describe: "Say what went wrong in a run, and which line caused it",
  builder: (yargs) =>
    yargs
      .positional("trace", TRACE_ARGUMENT)
      .options(OPTIONS)
      .example("$0 explain", "Explain the newest trace")
      .example("$0 explain --output 'got -1'", "Ask why a line was printed")
      .example("$0 explain run.db --json --no-hints", "For a grader"),
  handler: run,
};
