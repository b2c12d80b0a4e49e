/** One run, from the images to the exit status. */
import { existsSync } from "node:fs";
import type { Ending } from "../../emulator/core/machine-types.js";
import type { Outcome } from "../../recorder/format/schema.js";
import { type LiveRun, type RecordResult, record } from "../../recorder/record.js";
import { WriterQueue } from "../../recorder/writer/writer-queue.js";
import type { Listener } from "../../replay/gdb/listener.js";
import { Trace } from "../../replay/trace.js";
import { EXIT_INTERNAL_ERROR, exitOncePrinted } from "../exit-status.js";
import { Interruption } from "../interruption.js";
import { outcomeText } from "../outcome-text.js";
import { withOutputPath } from "../trace-path.js";
import { DiskFile } from "./disk-file.js";
import { Effects } from "./effects.js";
import { GdbServer } from "./gdb-server.js";
import { drivesOf, readInvokedImages } from "./images.js";
import type { Invocation } from "./invocation.js";
import { Keyboard } from "./keyboard.js";
import { chosenCount, QEMU_ARGUMENTS, removeOldTraces } from "./old-traces.js";
import { Screen } from "./screen.js";
import { Supervisor } from "./supervisor.js";

/** Where Faultline gives up, and QEMU would have gone on. */
const SHORTFALLS: Outcome[] = ["unsupported", "limit"];
const NO_FAILURES: Outcome[] = ["ok", "waiting"];
const FOREVER_MS = 2 ** 31 - 1;

/** QEMU outlives a kernel that has panicked or hangs, and so do we, with the machine stopped. A trace is one boot. */
function exitsAfter(ending: Ending | null, { exitsOnReset, staysWhenOff }: Invocation): boolean {
  if (staysWhenOff || !ending) return false;
  return ending.kind !== "triple-fault" || exitsOnReset;
}

function failureLine({ outcome, detail, trace }: RecordResult): string {
  return `${outcomeText(outcome, detail)}. Ask why: faultline explain ${trace}`;
}

async function runInto(
  output: string,
  invocation: Invocation,
  words: string[],
  listener: Listener | undefined,
): Promise<void> {
  const writer = await WriterQueue.open();
  const { serial = { kind: "multiplexed" }, snapshot, startsStopped, cpus } = invocation;
  const kept = chosenCount();
  const drives = drivesOf(invocation);
  const disks: (DiskFile | undefined)[] = [];
  const closeDisks = (): void => {
    for (const disk of disks) disk?.close();
  };
  process.on("exit", closeDisks);
  for (const drive of drives) disks.push(drive && !(drive.snapshot ?? snapshot) ? new DiskFile(drive.file) : undefined);
  const { guest, warnings, folder, hardware } = readInvokedImages(invocation, drives);
  const screen = new Screen(serial);
  const warn = (warning: string): void => screen.tell(`warning: ${warning}`);
  [...invocation.warnings, ...warnings].forEach(warn);
  removeOldTraces(kept);

  let run: LiveRun | undefined;
  let leave = (): void => {};
  const left = new Promise<void>((resolve) => {
    leave = resolve;
  });
  // The next run may start at once, and need the port and the disks while this trace is still being finished.
  const quit = (): void => {
    if (supervisor.hasQuit) return;
    supervisor.quit();
    server?.close();
    keyboard?.close();
    closeDisks();
    leave();
  };
  const hasKeys = serial.kind === "multiplexed" || serial.kind === "stdio";
  const keyboard = hasKeys ? new Keyboard(serial.kind === "multiplexed", quit) : undefined;
  const supervisor: Supervisor = new Supervisor(
    new Effects(screen.print, disks),
    keyboard,
    startsStopped,
    (started) => {
      run = started;
      run.recording.setMeta({ [QEMU_ARGUMENTS]: JSON.stringify(words) });
    },
  );
  const openTrace = (): Trace =>
    Trace.open(existsSync(output) ? output : `${output}.partial`, {
      guest,
      symbols: (run as LiveRun).recording.symbols,
    });
  const server = listener && new GdbServer(listener, supervisor, openTrace, (text) => screen.insist(text));
  server?.serve().then(quit, (error) => {
    if (!supervisor.hasQuit) screen.insist(`gdb cannot be served: ${error.message}`);
    quit();
  });
  new Interruption().signal.addEventListener("abort", quit);
  setInterval(() => {}, FOREVER_MS);

  const options = { writer, guest, output, cpus, ...hardware, sourceFolder: folder };
  const result = await record({ ...options, live: supervisor, onOutput: supervisor.flush });
  const { ending } = (run as LiveRun).machine;
  const report = (): void => {
    result.warnings.forEach(warn);
    if (SHORTFALLS.includes(result.outcome)) {
      screen.insist(`the run ends here, though QEMU's would not: ${failureLine(result)}`);
      process.exitCode = EXIT_INTERNAL_ERROR;
      quit();
    } else if (!NO_FAILURES.includes(result.outcome)) screen.tell(failureLine(result));
    if (ending?.kind === "reset" && !invocation.exitsOnReset)
      screen.insist("the guest reset the machine, which does not start again");
    if (exitsAfter(ending, invocation)) quit();
  };
  keyboard?.discard();
  supervisor.onSeenToEnd = report;
  supervisor.finished(result.steps);
  await left;
  supervisor.onSeenToEnd?.();
}

export async function standIn(invocation: Invocation, words: string[], listener: Listener | undefined): Promise<void> {
  const advice = "Run it in a folder that can be written.";
  await withOutputPath(undefined, (output) => runInto(output, invocation, words, listener), advice);
  exitOncePrinted();
}
