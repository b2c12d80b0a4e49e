import type { Argv, CommandModule } from "yargs";
import { grouped } from "../../base/numbers.js";
import { EXIT_FAILED, EXIT_INTERRUPTED } from "../exit-status.js";
import { Interruption } from "../interruption.js";
import { JSON_OPTION, TRACE_ARGUMENT } from "../options.js";
import { printJson, printLines } from "../print.js";
import { Progress } from "../progress.js";
import { announcedTracePath } from "../trace-path.js";

export const verifyCommand: CommandModule<object, { trace: string | undefined; json: boolean | undefined }> = {
  command: "verify [trace]",
  describe: "Run a trace again, and check all that it stores",
  builder: (yargs: Argv<object>) =>
    yargs
      .positional("trace", TRACE_ARGUMENT)
      .option("json", JSON_OPTION)
      .example("$0 verify", "Check the newest trace")
      .example("$0 verify handed-in.db --json", "Check a trace that someone sent"),
  async handler({ trace: given, json }) {
    const { Trace } = await import("../../replay/trace.js");
    const { verify } = await import("../../replay/verify.js");
    const trace = Trace.open(announcedTracePath(given));
    const { path, steps } = trace;
    const progress = new Progress();
    const interruption = new Interruption();
    const { signal } = interruption;
    try {
      const { digest = null, problems } = await verify(trace, { signal, onProgress: (text) => progress.update(text) });
      const ok = problems.length === 0;
      progress.clear();
      if (json) printJson({ trace: path, ok, steps, digest, problems });
      else if (ok) printLines([`${path} checks out: ${grouped(steps)} steps, digest ${digest}`]);
      else printLines([`${path} does not check out:`, ...problems.map((problem) => `  ${problem}`)]);
      if (!ok) process.exitCode = EXIT_FAILED;
    } catch (error) {
      progress.clear();
      if (error !== signal.reason) throw error;
      process.exitCode = EXIT_INTERRUPTED;
    } finally {
      interruption.close();
      trace.close();
    }
  },
};
