import type { Step } from "../../../emulator/core/types.js";
import type { SyscallRow, TrapRow } from "../../rows.js";
import { required, splitWord } from "../arguments.js";
import { type Direction, type RecordedEvent, titleOf } from "../breakpoint.js";
import type { Command, Context } from "../command.js";
import { visibleFrames } from "../cursor.js";
import { describeTrap } from "../describe.js";
import { Cancelled, CommandError } from "../errors.js";
import { scopeOf } from "../scope.js";
import { describeSyscall } from "../syscall.js";
import { conditionOf, QUALIFIERS_USAGE, splitQualifiers } from "./break.js";

/** The nearest event in a direction, from where the timeline is. `describe` is called with the timeline at it. */
type Finder = (
  direction: Direction,
  limit: Step,
) => (Pick<RecordedEvent, "step" | "cpu"> & { describe(): string }) | undefined;

function nearestRow<Row>(
  { trace, timeline }: Context,
  direction: Direction,
  limit: Step,
  select: string,
  ...parameters: unknown[]
): Row | undefined {
  const rest =
    direction === "forward" ? "step > ? AND step <= ? ORDER BY step" : "step < ? AND step >= ? ORDER BY step DESC";
  return trace.get<Row>(`${select} AND ${rest} LIMIT 1`, ...parameters, timeline.step, limit);
}

function faults(context: Context, pid: number | null): Finder {
  return (direction, limit) => {
    const trap = nearestRow<TrapRow>(
      context,
      direction,
      limit,
      "SELECT * FROM traps WHERE source = 'exception' AND coalesce(pid = ?, ? IS NULL)",
      pid,
      pid,
    );
    const fate = trap?.return_step === null ? ", never returns" : "";
    return trap && { step: trap.step, cpu: trap.cpu, describe: () => describeTrap(context.trace.arch, trap) + fate };
  };
}

function syscalls(context: Context, pid: number | null, list: string): Finder {
  const { trace, timeline } = context;
  const wanted = (list === "" ? [] : list.split(/[\s,]+/)).map((word) => {
    const name = word.replace(/^sys_/, "");
    if (/^\d+$/.test(name)) return Number(name);
    // A call that the kernel's table lacks has the name of its stub.
    if (trace.kernel.layout?.syscalls.includes(name) || trace.get("SELECT step FROM syscalls WHERE name = ?", name))
      return name;
    throw new CommandError(`Unknown syscall name "${word}".`);
  });
  return (direction, limit) => {
    const call = nearestRow<SyscallRow & { cpu: number }>(
      context,
      direction,
      limit,
      `SELECT *, (SELECT cpu FROM traps t WHERE t.step = s.step) AS cpu FROM syscalls s
         WHERE coalesce(pid = ?, ? IS NULL) AND (? OR EXISTS (SELECT 1 FROM json_each(?) WHERE value IN (number, name)))`,
      ...[pid, pid, Number(wanted.length === 0), JSON.stringify(wanted)],
    );
    const describe = (): string => `call to syscall ${describeSyscall(context, call as SyscallRow, timeline.view())}`;
    return call && { step: call.step, cpu: call.cpu, describe };
  };
}

function switches(context: Context, pid: number | null): Finder {
  return (direction, limit) => {
    const select = "SELECT * FROM switches WHERE pid = coalesce(?, pid)";
    const row = nearestRow<{ step: Step; cpu: number; pid: number }>(context, direction, limit, select, pid);
    return row && { step: row.step, cpu: row.cpu, describe: () => `switch to pid ${row.pid}` };
  };
}

/** The routine that the failing CPU ended in, or the one named like a panic that called it, when it was entered. */
async function panic(context: Context): Promise<Finder> {
  const { timeline, trace, signal } = context;
  if (trace.outcome !== "panic") return () => undefined;
  timeline.seek(timeline.end);
  const cpu = trace.verdict.cpu ?? timeline.cpu;
  const frames = visibleFrames(timeline, cpu).filter(({ mode, inlined }) => mode === "kernel" && !inlined);
  const { image, lookupPc } = frames.find((frame) => /panic/i.test(frame.function ?? "")) ?? frames[0] ?? {};
  const routine = lookupPc === undefined ? undefined : image?.debug.functionAt(lookupPc);
  const breakpoints = image && routine ? [image.debug.addressAfterPrologue(routine)] : [];
  const reason = await timeline.runBackward({ breakpoints, accept: (hit) => hit.cpu === cpu }, { signal });
  if (reason.kind === "cancelled") throw new Cancelled();
  const step = reason.kind === "hit" ? reason.hit.step : timeline.end;
  return (direction) =>
    (direction === "forward" ? step > timeline.step : step < timeline.step)
      ? { step, cpu, describe: () => "panic" }
      : undefined;
}

const EVENTS = new Map<string, (context: Context, pid: number | null, list: string) => Finder | Promise<Finder>>([
  ["fault", faults],
  ["syscall", syscalls],
  ["switch", switches],
  ["panic", panic],
]);
const EVENT_NAMES = "fault, syscall, switch or panic";

export const CATCH_COMMAND: Command = {
  name: "catch",
  topic: "Kernel",
  usage: `fault|syscall [NAME...]|switch|panic ${QUALIFIERS_USAGE}`,
  help: `Stop at faults, system calls, switches to a process, or the panic.
A fault or a system call stops before the instruction that raises it, and stepi then enters the kernel.`,
  complete: ({ trace }) => [...EVENTS.keys(), ...(trace.kernel.layout?.syscalls ?? []).flatMap((name) => name ?? [])],
  async run(argument, context) {
    const { subject, condition: text, pid, program } = splitQualifiers(argument, context);
    const [word, list] = splitWord(required(subject, EVENT_NAMES));
    const finderFor = EVENTS.get(word);
    if (!finderFor) throw new CommandError(`Cannot catch "${word}": give ${EVENT_NAMES}.`);
    if (list !== "" && word !== "syscall") throw new CommandError(`Junk after "catch ${word}": ${list}`);
    const names = [{ arch: context.trace.arch, images: scopeOf(context).images, pc: undefined }];
    const condition = conditionOf(context, text, names);
    const find = await finderFor(context, pid ?? null, list);
    const catchpoint = context.breakpoints.add({
      kind: "catchpoint",
      what: subject,
      locations: [],
      ...{ names, condition, pid, program },
      arm(direction, self, limit) {
        const event = find(direction, limit);
        return {
          event: event && {
            ...event,
            report: () => ({ lines: [], heading: `${titleOf(self)} (${event.describe()}), ` }),
          },
        };
      },
    });
    context.print(`${titleOf(catchpoint)} (${subject})`);
  },
};
