import { hex } from "../../../base/numbers.js";
import { PAGE_SIZE } from "../../../emulator/core/types.js";
import { formatAddress } from "../../expressions/index.js";
import { addressSpace, type RegionKind } from "../address-space.js";
import type { Command, Context } from "../command.js";
import { visibleFrames } from "../cursor.js";
import { CommandError } from "../errors.js";
import { describeFlags, isStale } from "../page-walk.js";
import { scopeOf } from "../scope.js";
import { describeSyscall } from "../syscall.js";
import { alignColumns, hexWord } from "../text.js";

const REGION_WORDS: Record<RegionKind, string> = {
  mapped: "mapped",
  promised: "promised, but absent",
  guard: "guard: closed to user code",
  beyond: "mapped beyond the process's size",
  kernel: "kernel",
};

function printTable({ print }: Context, rows: string[][]): void {
  for (const line of alignColumns(rows)) print(line);
}

export const KERNEL_SUBJECTS: Command[] = [
  {
    name: "mappings",
    aliases: ["mem"],
    topic: "Kernel",
    help: "The address space: mapped pages, promised but absent ones, and guard pages.",
    run(_, context) {
      const { root, size, regions } = addressSpace(context);
      if (root === undefined) return context.print("Paging is off.");
      context.print(
        `Page ${context.trace.arch.paging.rootName} at ${hex(root)}${size === undefined ? "" : `; the process's size is ${hex(size)}`}.`,
      );
      printTable(context, [
        ["Start", "End", "Pages", "Access", "What"],
        ...regions.map(({ start, end, kind, writable }) => [
          hexWord(start),
          hexWord(end - 1),
          String((end - start) / PAGE_SIZE),
          kind === "promised" ? "-" : writable ? "rw" : "r",
          REGION_WORDS[kind],
        ]),
      ]);
    },
  },
  {
    name: "processes",
    topic: "Kernel",
    help: "The kernel's process table, with the system call that each is in.",
    run(_, context) {
      const { trace, cursor } = context;
      if (!trace.kernel.layout?.processes)
        throw new CommandError(
          "This kernel's process table is not known: it fits no profile, or has no debug information.",
        );
      const rows = trace.kernel.processes(cursor.view).map(({ record, pid, parent, name, state, size, channel }) => {
        const call = trace.syscallAt(pid, cursor.position.step);
        return [
          record === cursor.process?.record ? "*" : "",
          ...[pid, parent, name, state, size === undefined ? undefined : hex(size)].map((cell) => String(cell ?? "-")),
          call ? describeSyscall(context, call, cursor.view) : "",
          channel ? formatAddress(channel, scopeOf(context)) : "",
        ];
      });
      if (rows.length === 0) return context.print("No processes.");
      printTable(context, [["", "Pid", "Parent", "Name", "State", "Size", "In", "Waits on"], ...rows]);
    },
  },
  {
    name: "tlb",
    topic: "Kernel",
    help: "The translations that this CPU has cached, and which of them are stale.",
    run(_, context) {
      const { view } = context.cursor;
      const rows = view
        .tlbEntries()
        .sort((a, b) => a.virtual - b.virtual)
        .map((entry) => [
          hexWord(entry.virtual),
          hexWord(entry.physical),
          describeFlags(context.trace.arch.paging, entry.flags),
          isStale(view, entry) ? "stale: the tables now differ" : "",
        ]);
      if (rows.length === 0) return context.print("The TLB is empty.");
      printTable(context, [["Page", "Frame", "Flags"], ...rows]);
    },
  },
  {
    name: "cpus",
    aliases: ["threads"],
    topic: "Kernel",
    help: "What each CPU is doing.",
    run(_, context) {
      const { timeline, trace, cursor } = context;
      const rows = Array.from({ length: trace.settings.cpus }, (_, cpu) => {
        const view = timeline.view(cpu);
        const process = trace.kernel.currentProcess(view);
        const [{ pc, function: name, file, line }] = visibleFrames(timeline, cpu);
        return [
          cpu === cursor.position.cpu ? "*" : "",
          String(cpu),
          process ? `${process.pid} (${process.name ?? "?"})` : "-",
          view.mode,
          `${hexWord(pc)} in ${name ?? "??"}${file === undefined ? "" : ` at ${file}:${line}`}`,
        ];
      });
      printTable(context, [["", "Cpu", "Process", "Mode", "Frame"], ...rows]);
    },
  },
];
