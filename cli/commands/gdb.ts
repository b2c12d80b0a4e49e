import type { Argv, CommandModule, InferredOptionTypes } from "yargs";
import { AT_OPTION } from "../moment-option.js";
import { numberOption, TRACE_ARGUMENT } from "../options.js";
import { printWarning } from "../print.js";
import { Progress } from "../progress.js";
import { announcedTracePath } from "../trace-path.js";

const DEFAULT_PORT = 1234;
const MAX_PORT = 65535;
const ENDING_SIGNALS = ["SIGINT", "SIGTERM", "SIGHUP"] as const;

const OPTIONS = {
  at: { ...AT_OPTION, defaultDescription: "start" },
  port: {
    ...numberOption("--port", "The TCP port, on loopback; 0 picks a free one", 0, MAX_PORT),
    defaultDescription: String(DEFAULT_PORT),
  },
  stdio: { type: "boolean", conflicts: "port", describe: "Speak the protocol on standard input and output" },
} as const;

type GdbArguments = InferredOptionTypes<typeof OPTIONS> & { trace: string | undefined };

async function run({ trace: given, at = "start", port = DEFAULT_PORT, stdio }: GdbArguments): Promise<void> {
  const { Listener, Stub, SymbolFolder, dialectOf, monitorOf, serve } = await import("../../replay/gdb/index.js");
  const { openSession } = await import("../open-session.js");
  const progress = new Progress();
  const session = await openSession(announcedTracePath(given), { at, onProgress: (text) => progress.update(text) });
  progress.clear();
  const { timeline } = session;
  timeline.trace.warnings.forEach(printWarning);
  const { program } = dialectOf(timeline.trace.arch);
  const createStub = () => new Stub(timeline, monitorOf(session.debugger));

  const listener = stdio ? undefined : await Listener.open(port);
  const folder = new SymbolFolder(timeline.trace);
  process.on("exit", () => folder.remove());
  for (const signal of ENDING_SIGNALS) process.on(signal, () => process.exit());
  if (!listener) {
    process.stderr.write(`For symbols and sources, paste into ${program}:\n\n    source ${folder.writeScript()}\n\n`);
    await serve(createStub(), process.stdin, process.stdout);
    process.stdin.destroy();
    return;
  }

  const remote = `${listener.address.address}:${listener.address.port}`;
  const lines = [
    `At step ${timeline.step} of ${timeline.end}. Paste into ${program}:`,
    `\n    source ${folder.writeScript(remote)}\n`,
    `That loads the trace's own symbols and sources, and runs: target remote ${remote}`,
    `For a user program's symbols: add-symbol-file ${folder.programs}/NAME`,
    "gdb's backtrace ends at a trap; `monitor backtrace` goes on into the program.",
    "Ctrl-C here, or `kill` in gdb, ends the server.",
  ];
  process.stdout.write(`${lines.join("\n")}\n`);
  try {
    await listener.serveUntilKilled(createStub, (how) => {
      if (how !== "killed") process.stderr.write(`gdb has left at step ${timeline.step}. It can connect again.\n`);
    });
  } finally {
    listener.close();
  }
}

export const gdbCommand: CommandModule<object, GdbArguments> = {
  command: "gdb [trace]",
  describe: "Serve a trace to gdb, with reverse execution",
  builder: (yargs: Argv<object>) =>
    yargs
      .positional("trace", TRACE_ARGUMENT)
      .options(OPTIONS)
      .example("$0 gdb --at end", "Serve the newest trace, and print the line to paste into gdb")
      .example("gdb kernel -ex 'target remote | $0 gdb --stdio'", "Let gdb start the server"),
  handler: run,
};
