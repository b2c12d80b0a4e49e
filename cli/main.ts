import { BadInput } from "../base/bad-input.js";
import { reportFailure } from "./failure.js";
import { parseAndRun } from "./parser.js";

process.on("uncaughtException", (error) => process.exit(reportFailure(error)));
process.stdout.on("error", (error: NodeJS.ErrnoException) => {
  // A command that has more to do than print listens too, and carries on.
  if (process.stdout.listenerCount("error") > 1) return;
  process.exit(error.code === "EPIPE" ? undefined : reportFailure(new BadInput(`cannot print: ${error.message}`)));
});
process.stderr.on("error", () => {});

parseAndRun(process.argv.slice(2)).catch((error) => {
  process.exitCode = reportFailure(error);
});
