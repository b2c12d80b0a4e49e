import { existsSync } from "node:fs";
import { join, resolve } from "node:path";
import { setTimeout as delay } from "node:timers/promises";
import { Child } from "./child.js";
import { measure } from "./measure.js";
import { optionValue, QemuRecording } from "./qemu.js";
import { DEFAULT_TIMEOUT_SECONDS, type Workload } from "./workload.js";

export interface ReverseTask {
  /** Must run past the entry of `from`, as when `until` is the text of the panic. */
  workload: Workload;
  /** The ELF file whose symbols gdb uses. */
  symbols: string;
  /** The function where the failure shows, such as `panic`. Going backwards starts at its first call. */
  from: string;
  /** The function to `reverse-continue` to. */
  to: string;
  /** How many times to `reverse-stepi` before that. */
  steps: number;
  /** No new attempt starts after this long. */
  patienceSeconds?: number;
}

export interface ReverseMeasurement {
  stepSeconds: number[];
  continueSeconds: number;
  /** QEMU's instruction count at `from`, and at `to`. */
  fromInstruction: number;
  toInstruction: number;
  /** Earlier attempts that were given up, because QEMU stopped answering. Their time is in no figure. */
  stalledAttempts: number;
}

type Timings = Omit<ReverseMeasurement, "stalledAttempts">;

const GDB_PROMPT = "(gdb) ";
const SOCKET_POLL_MILLISECONDS = 20;
const SOCKET_POLLS = 1500;

// QEMU 7.2 sometimes never returns from `reverse-continue`. That command replays the recording twice, so one
// that takes many times longer than replaying it once has stalled. A wrong call here only makes QEMU look faster.
const STALL_FACTOR = 10;
const STALL_MINIMUM_SECONDS = 5;
const ATTEMPTS = 12;

/** A real gdb, given one command at a time. */
class Gdb {
  readonly child: Child;
  private position = 0;

  constructor(symbols: string, folder: string, timeoutSeconds: number) {
    const settings = ["debuginfod enabled off", "auto-load off", "confirm off", "width 0", "height 0"];
    // QEMU answers no packet while it runs forward again from its snapshot.
    settings.push(`remotetimeout ${Math.ceil(timeoutSeconds)}`);
    const args = ["-nx", "-q", ...settings.flatMap((setting) => ["-iex", `set ${setting}`]), resolve(symbols)];
    this.child = new Child({ command: "gdb", args, cwd: folder }, timeoutSeconds);
  }

  /** What gdb prints up to its next prompt. */
  async reply(): Promise<string> {
    const start = this.position;
    this.position = await this.child.waitFor(GDB_PROMPT, start);
    return this.child.output.slice(start, this.position - GDB_PROMPT.length);
  }

  async expect(command: string, pattern: RegExp): Promise<RegExpExecArray> {
    this.child.type(`${command}\n`);
    const match = pattern.exec(await this.reply());
    if (!match) throw this.child.failure(`did not answer "${command}" with ${pattern}`);
    return match;
  }

  async time(command: string, pattern: RegExp): Promise<number> {
    const started = performance.now();
    await this.expect(command, pattern);
    return (performance.now() - started) / 1000;
  }

  async instructionCount(): Promise<number> {
    // gdb prints a monitor's answer on standard error, unless it is piped.
    return Number((await this.expect("pipe monitor info replay | cat", /instruction count = (\d+)/))[1]);
  }
}

async function goBack(gdb: Gdb, socket: string, { from, to, steps }: ReverseTask): Promise<Timings> {
  await gdb.reply();
  await gdb.expect(`target remote ${socket}`, /Remote debugging/);
  await gdb.expect(`tbreak ${from}`, /breakpoint 1 at/);
  const replaySeconds = await gdb.time("continue", /breakpoint 1[,.]/);
  const patience = Math.max(STALL_MINIMUM_SECONDS, STALL_FACTOR * replaySeconds);
  const fromInstruction = await gdb.instructionCount();

  const stepSeconds: number[] = [];
  for (let step = 0; step < steps; step++) {
    gdb.child.allow(patience);
    stepSeconds.push(await gdb.time("reverse-stepi", /\S/));
  }
  const stepped = fromInstruction - (await gdb.instructionCount());
  if (stepped !== steps) throw gdb.child.failure(`went back ${stepped} instructions in ${steps} steps`);

  await gdb.expect(`break ${to}`, /Breakpoint 2 at/);
  gdb.child.allow(patience);
  const continueSeconds = await gdb.time("reverse-continue", /Breakpoint 2[,.]/);
  return { stepSeconds, continueSeconds, fromInstruction, toInstruction: await gdb.instructionCount() };
}

/** Undefined when QEMU stalls. */
function attempt(task: ReverseTask): Promise<Timings | undefined> {
  const timeoutSeconds = task.workload.timeoutSeconds ?? DEFAULT_TIMEOUT_SECONDS;
  return QemuRecording.with(task.workload, async (recording) => {
    await measure(recording.program("record", { snapshot: true }), task.workload);

    const socketName = "gdb.socket";
    const socket = join(recording.folder, socketName);
    const { command, args } = recording.program("replay", { snapshot: true });
    const stub = ["-S", "-chardev", `socket,id=gdb,path=${optionValue(socket)},server=on,wait=off`];
    const qemu = new Child({ command, args: [...args, ...stub, "-gdb", "chardev:gdb"] }, timeoutSeconds);
    const gdb = new Gdb(task.symbols, recording.folder, timeoutSeconds);
    try {
      for (let poll = 0; !existsSync(socket); poll++) {
        if (poll === SOCKET_POLLS) throw qemu.failure("did not open its gdb socket");
        await delay(SOCKET_POLL_MILLISECONDS);
      }
      return await goBack(gdb, socketName, task);
    } catch (error) {
      if (gdb.child.timedOut) return undefined;
      throw error;
    } finally {
      await Promise.all([gdb.child.stop(0), qemu.stop(0)]);
    }
  });
}

/**
 * Records the workload in QEMU, replays it under gdb to the failure, and times going backwards from there.
 * As for a user who sets nothing up, the only snapshot is the one at the start.
 */
export async function runQemuReverse(task: ReverseTask): Promise<ReverseMeasurement> {
  const deadline = performance.now() + (task.patienceSeconds ?? Number.POSITIVE_INFINITY) * 1000;
  let stalledAttempts = 0;
  do {
    const timings = await attempt(task);
    if (timings) return { ...timings, stalledAttempts };
  } while (++stalledAttempts < ATTEMPTS && performance.now() < deadline);
  throw new Error(`QEMU stopped answering gdb in each of ${stalledAttempts} attempts`);
}
