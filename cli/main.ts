import { BadInput } from "../recorder/bad-input.js";
import { plainRecording } from "./commands/record.js";
import { reportFailure } from "./failure.js";

process.on("uncaughtException", (error) => process.exit(reportFailure(error)));
process.stdout.on("error", (error: NodeJS.ErrnoException) => {
  // A command that has more to do than print listens too, and carries on.
  if (process.stdout.listenerCount("error") > 1) return;
  process.exit(error.code === "EPIPE" ? undefined : reportFailure(new BadInput(`cannot print: ${error.message}`)));
});
process.stderr.on("error", () => {});

async function main(words: string[]): Promise<void> {
  const recording = words[0] === "record" ? plainRecording(words.slice(1)) : undefined;
  if (recording) return recording();
  const { parseAndRun } = await import("./parser.js");
  await parseAndRun(words);
}

main(process.argv.slice(2)).catch((error) => {
  process.exitCode = reportFailure(error);
});
