/** `faultline-qemu`: takes QEMU's place in a Makefile, and records the run. */
import { reportFailure } from "../failure.js";
import { helpText, versionText } from "./help.js";
import { parseInvocation } from "./options.js";

async function main(words: string[]): Promise<void> {
  const invocation = parseInvocation(words);
  if (invocation.asks) {
    process.stdout.write(invocation.asks === "help" ? helpText() : versionText());
    return;
  }
  // A grader gives the port two seconds, so it is opened before anything else is loaded.
  const { Listener } = await import("../../replay/gdb/listener.js");
  const { gdbPort } = invocation;
  const advice = "Another QEMU may still be running.";
  const listener = gdbPort === undefined ? undefined : await Listener.open(gdbPort, advice);
  const { standIn } = await import("./stand-in.js");
  await standIn(invocation, words, listener);
}

process.on("uncaughtException", (error) => process.exit(reportFailure(error)));
// As in QEMU, the guest runs on when nobody reads its console any more.
for (const stream of [process.stdout, process.stderr]) stream.on("error", () => {});

main(process.argv.slice(2)).catch((error) => process.exit(reportFailure(error)));
