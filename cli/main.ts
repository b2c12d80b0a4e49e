import { BadInput } from "../recorder/bad-input.js";
import { plainExplain } from "./commands/explain.js";
import { plainRecord } from "./commands/record.js";
import { reportFailure } from "./failure.js";
import { type PlainCommand, readPlainArguments } from "./plain-arguments.js";

const PLAIN_COMMANDS = new Map<string, PlainCommand<never>>([
  ["record", plainRecord],
  ["explain", plainExplain],
]);

process.on("uncaughtException", (error) => process.exit(reportFailure(error)));
process.stdout.on("error", (error: NodeJS.ErrnoException) => {
  // A command that has more to do than print listens too, and carries on.
  if (process.stdout.listenerCount("error") > 1) return;
  process.exit(error.code === "EPIPE" ? undefined : reportFailure(new BadInput(`cannot print: ${error.message}`)));
});
process.stderr.on("error", () => {});

async function main(words: string[]): Promise<void> {
  const command = PLAIN_COMMANDS.get(words[0]);
  const argv = command && readPlainArguments(words.slice(1), command);
  if (argv) return command.run(argv as never);
  const { parseAndRun } = await import("./parser.js");
  await parseAndRun(words);
}

main(process.argv.slice(2)).catch((error) => {
  process.exitCode = reportFailure(error);
});
