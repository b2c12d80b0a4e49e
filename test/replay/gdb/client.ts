/** Two clients for the server: one that sends packets itself, and a real gdb. */
import { execFile } from "node:child_process";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { promisify } from "node:util";
import { dialectOf, Listener, type Monitor, Stub, SymbolFolder } from "../../../replay/gdb/index.js";
import { Timeline } from "../../../replay/timeline.js";
import { Trace } from "../../../replay/trace.js";

export function openTimeline({ trace }: { trace: string }) {
  return new Timeline(Trace.open(trace));
}

export function addressOf(timeline: Timeline, name: string) {
  const symbol = timeline.trace.symbols.kernel?.debug.symbolNamed(name);
  if (!symbol) throw new Error(`no symbol ${name}`);
  return symbol.address;
}

/** A function that gives a new stub one packet, and returns the reply. */
export function directClient(timeline: Timeline, monitor?: Monitor) {
  const stub = new Stub(timeline, monitor);
  return (data: string, signal = new AbortController().signal) =>
    stub.answer(data, { signal, takeInterrupt: () => false, send() {}, stopAcknowledging() {}, close() {} });
}

/** Connects gdb as a user would, and returns what it prints for each command, errors included. */
export async function runGdb(timeline: Timeline, commands: string[], monitor?: Monitor, settings: string[] = []) {
  const listener = await Listener.open(0);
  const folder = new SymbolFolder(timeline.trace);
  try {
    const { address, port } = listener.address;
    const lines = ["width 0", "height 0", "confirm off", "charset ASCII", ...settings].map(
      (setting) => `set ${setting}`,
    );
    lines.push(`source ${folder.writeScript(`${address}:${port}`)}`);
    lines.push(...commands.flatMap((command) => ["echo <<next>>", command]), "echo <<next>>", "kill");
    // From standard input, unlike a script, gdb goes on after an error.
    writeFileSync(join(folder.path, "commands"), `set prompt\n${lines.join("\n")}\n`);
    const served = listener.serveUntilKilled(() => new Stub(timeline, monitor));
    const options = { cwd: folder.path, maxBuffer: 1 << 28, timeout: 170_000 };
    const gdb = promisify(execFile)(
      "sh",
      ["-c", `exec ${dialectOf(timeline.trace.arch).program} -nx -q < commands 2>&1`],
      options,
    );
    const { stdout } = await Promise.race([gdb, served.then(() => gdb)]);
    const replies = stdout.split("<<next>>").slice(1, -1);
    if (replies.length !== commands.length) throw new Error(`gdb ended early: ${stdout.slice(-2000)}`);
    return replies;
  } finally {
    listener.close();
    folder.remove();
  }
}
