import type { Argv, CommandModule, InferredOptionTypes } from "yargs";
import { AT_OPTION } from "../moment-option.js";
import { TRACE_ARGUMENT, textOption } from "../options.js";
import type { ReplayOptions } from "../replay-session.js";
import { announcedTracePath } from "../trace-path.js";

const OPTIONS = {
  at: AT_OPTION,
  execute: {
    alias: "x",
    type: "string",
    array: true,
    nargs: 1,
    describe: "Run a debugger command, print its result and exit; may be repeated",
  },
  "command-file": textOption(
    "--command-file",
    "Run the commands in a file, or - for standard input, after those of -x",
  ),
} as const;

type ReplayArguments = InferredOptionTypes<typeof OPTIONS> & { trace: string | undefined };

/** What `faultline replay` does: runs the commands, or opens the TUI, or with no terminal prints the story. */
export async function replay(path: string, options: ReplayOptions = {}): Promise<void> {
  await (await import("../replay-session.js")).runReplay(path, options);
}

export const replayCommand: CommandModule<object, ReplayArguments> = {
  command: "replay [trace]",
  describe: "Debug a recording, forwards and backwards",
  builder: (yargs: Argv<object>) =>
    yargs
      .positional("trace", TRACE_ARGUMENT)
      .options(OPTIONS)
      .example("$0 replay", "Open the newest trace at its failure")
      .example("$0 replay --at start -x 'break sys_sbrk' -x continue -x bt", "Print the stack of the first sbrk")
      .example("$0 replay -x help", "List the debugger's commands"),
  handler: ({ trace, at, execute, commandFile }) =>
    replay(announcedTracePath(trace), { at, commands: execute, commandFile, readsInput: true }),
};
