import type { Paging } from "../../../arch/paging.js";
import { hex } from "../../../base/numbers.js";
import { PAGE_SIZE, type PhysicalAddress, type VirtualAddress } from "../../../emulator/core/types.js";
import { backtrace } from "../../backtrace.js";
import { physicalFor } from "../../roots.js";
import type { WatchRange } from "../../stop-condition.js";
import { addressOf, required } from "../arguments.js";
import { titleOf } from "../breakpoint.js";
import type { Command, Context } from "../command.js";
import { expressionNames } from "../completion.js";
import { CommandError } from "../errors.js";
import {
  describeFlags,
  type EntryWriter,
  type PageWalkView,
  rootOfProcess,
  usualRoot,
  walkAddress,
} from "../page-walk.js";
import { scopeOf } from "../scope.js";
import { hexWord } from "../text.js";
import { changeReport, changesMemory } from "../watch-location.js";
import { conditionOf, splitQualifiers } from "./break.js";

const SHOWN_CALLERS = 6;
const ROOT_QUALIFIER = /(?<=[\w)\]])\s+root\s+(?=[\w$(])/;

function describeEntry(paging: Paging, value: bigint): string {
  return `${hexWord(value)} (${paging.decode(value, 1).kind === "absent" ? "absent" : describeFlags(paging, value)})`;
}

/** The address that an argument names, and its tables: with `pid N` that process's, and with `root EXPR` those it points to. */
function targetOf(
  argument: string,
  context: Context,
): { address: VirtualAddress; root: PhysicalAddress | undefined; condition?: string } {
  const { subject, pid, program, condition } = splitQualifiers(argument, context);
  if (program !== undefined) throw new CommandError('Name an address space with "pid N".');
  const [place, table] = subject.split(ROOT_QUALIFIER, 2);
  const address = addressOf(required(place, "an address"), context);
  const { view } = context.cursor;
  if (table !== undefined) {
    if (pid !== undefined) throw new CommandError('Name an address space with "pid N" or "root EXPR", not both.');
    const pointer = addressOf(table, context);
    const root = physicalFor(context.trace, view, "kernel", pointer) ?? pointer;
    if (root % PAGE_SIZE !== 0 || !view.isRam(root))
      throw new CommandError(`${hex(pointer)} is not the start of a page of RAM.`);
    return { address, root, condition };
  }
  if (pid === undefined) return { address, root: usualRoot(context, address), condition };
  const root = rootOfProcess(context, pid);
  if (root === undefined) throw new CommandError(`Pid ${pid} has no address space at this step.`);
  return { address, root, condition };
}

/** The store itself is often in a routine that says little, such as `memset`. */
function callersOf({ step, cpu }: EntryWriter, { timeline }: Context): string[] {
  timeline.seek(step);
  return backtrace(timeline, cpu, 1 + SHOWN_CALLERS)
    .slice(1)
    .map((frame) => frame.function ?? hex(frame.pc));
}

function printWalk(
  { address, root, owner, entries, physical, flags, promised, tlb }: PageWalkView,
  context: Context,
): void {
  const { print } = context;
  const { paging } = context.trace.arch;
  if (root === undefined) {
    print(`Paging is off, so ${hex(address)} is a physical address.`);
    return;
  }
  print(`Walk of ${hex(address)} from the page ${paging.rootName} at ${hex(root)}${owner ? `, ${owner}` : ""}:`);
  for (const { level, index, address: at, value, writer } of entries) {
    print(`  ${`${level} entry ${index}`.padEnd(20)} at ${hexWord(at)} = ${describeEntry(paging, value)}`);
    const who =
      writer && `${writer.place} at step ${writer.step}${writer.pid === null ? "" : `, in pid ${writer.pid}`}`;
    print(who ? `    last written by ${who}` : "    no write to it is recorded", writer?.step);
    const callers = writer ? callersOf(writer, context) : [];
    if (callers.length > 0) print(`      under ${callers.join(" < ")}`, writer?.step);
  }
  if (physical !== undefined)
    print(`  frame ${hexWord(physical - (physical % PAGE_SIZE))} (${flags}), so it is at physical ${hex(physical)}`);
  else if (entries.at(-1)?.present) print("  no frame: the entry is valid, but the CPU refuses its other bits");
  else print(`  no frame: the page is absent${promised ? ", though it lies below the process's size" : ""}`);
  if (tlb)
    print(
      `  the TLB holds frame ${hexWord(tlb.physical)} (${describeFlags(paging, tlb.flags)})${tlb.stale ? ", which is stale" : ""}`,
    );
}

function watchEntry(argument: string, context: Context): void {
  const { address, root, condition: text } = targetOf(argument, context);
  if (root === undefined) throw new CommandError("Paging is off here, so there is no entry to watch.");
  const { timeline } = context;
  const { arch } = context.trace;
  const { paging } = arch;
  const names = [{ arch, images: scopeOf(context).images, pc: undefined }];
  /** What the tables hold for the page: the last entry that a walk reaches. */
  const leaf = (): bigint => timeline.view().walk(address, root).entries.at(-1)?.value ?? 0n;
  const watchpoint = context.breakpoints.add({
    kind: "watchpoint",
    what: `page-table entry for ${hex(address)} under the ${paging.rootName} at ${hex(root)}`,
    locations: [],
    names,
    condition: conditionOf(context, text, names),
    arm(direction, self) {
      const { entries } = timeline.view().walk(address, root);
      const watches = entries.map(
        (entry): WatchRange => ({ space: "physical", address: entry.address, length: paging.entrySize, on: "write" }),
      );
      return {
        watches,
        accepts: (hit) => hit.kind === "watch" && watches.includes(hit.range) && changesMemory(timeline.view(), hit),
        report(hit) {
          const { step } = timeline;
          const [earlier, later] = [hit.step, hit.step + 1].map((at) => {
            timeline.seek(at);
            return leaf();
          });
          timeline.seek(step);
          return earlier === later
            ? undefined
            : changeReport(self, direction, describeEntry(paging, earlier), describeEntry(paging, later));
        },
      };
    },
  });
  context.print(`${titleOf(watchpoint)}: ${watchpoint.what}`);
}

export const PAGING_COMMANDS: Command[] = [
  {
    name: "walk",
    topic: "Kernel",
    usage: "ADDRESS [pid N|root EXPR]",
    help: ({ paging }) => `Walk the page tables for an address, and say who last wrote each entry.
The flags are ${paging.flagLegend}.`,
    complete: expressionNames,
    run(argument, context) {
      const { address, root, condition } = targetOf(argument, context);
      if (condition !== undefined) throw new CommandError('"walk" takes no condition.');
      printWalk(walkAddress(context, address, root), context);
    },
  },
  {
    name: "watch-pte",
    topic: "Kernel",
    usage: "ADDRESS [pid N|root EXPR] [if CONDITION]",
    help: ({ paging }) => `Stop when the kernel changes how this address space maps an address.
It follows the ${paging.rootName} entry too, so it works before the page has a table.`,
    complete: expressionNames,
    run: watchEntry,
  },
];
