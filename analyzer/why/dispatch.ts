/** A system call that never reached its handler, because of its slot in the kernel's table. */
import type { SyscallRow } from "../../replay/rows.js";
import { say } from "../compose.js";
import type { Inquiry } from "../detector.js";
import { slicerOf } from "../evidence/calls.js";
import { nameOfCall } from "../evidence/names.js";
import type { Sentence } from "../finding.js";
import { siteAt } from "../sites.js";

const MAX_DISPATCH_STEPS = 3000;

/** The line of the table's initialiser that names all of some things, or else the line on which it begins. */
function lineWith(source: readonly string[], first: number, names: readonly string[]): number {
  const length = source.slice(first - 1).findIndex((text) => text.includes("};")) + 1;
  const lines = source.slice(first - 1, first - 1 + length).map((text) => text.toLowerCase());
  return (
    first +
    Math.max(
      lines.findIndex((text) => names.every((name) => text.includes(name.toLowerCase()))),
      0,
    )
  );
}

export function misdirection(inquiry: Inquiry, call: SyscallRow): Sentence | undefined {
  const { trace, timeline } = inquiry;
  const { layout } = trace.kernel;
  const kernel = trace.symbols.kernel?.debug;
  const table = layout && kernel?.globalNamed(layout.definition.syscallTable);
  if (!layout || table?.address === undefined || layout.syscalls.length === 0 || call.name === null) return undefined;
  const handler = layout.syscalls[call.number] ?? null;
  const program = trace.symbols.programs.find(
    ({ name }) => name === trace.processAt(call.pid ?? 0, call.step)?.program,
  );
  // A handler may be named otherwise than its stub. It is another call's only if there is a stub of its name too.
  if (handler !== null && (handler === call.name || !program?.debug.symbolNamed(handler))) return undefined;

  const { history } = inquiry.shared(slicerOf);
  const { cpu } = history.ahead(call.step);
  const slot = table.address + call.number * layout.pointerSize;
  const end = Math.min(call.return_step ?? trace.steps, call.step + MAX_DISPATCH_STEPS);
  let read = call.step + 1;
  while (read < end && !history.ahead(read).accesses.some(({ virtual }) => virtual === slot)) read++;
  const isInside = call.number >= 0 && call.number < layout.syscalls.length;
  // A kernel may serve a call without the table, or fill the slot as it runs.
  const found = read < end ? history.ahead(read).accesses.find(({ virtual }) => virtual === slot) : undefined;
  if (isInside ? !found || (handler === null && found.value !== 0n) : (call.result ?? 0) >= 0) return undefined;

  const site = siteAt(timeline, found ? read : call.step + 1, cpu);
  const name = found && kernel?.symbolAt(Number(found.value))?.name;
  const names = handler === null ? [call.name] : [call.name, handler];
  const place =
    table.file === undefined || table.line === undefined
      ? {}
      : { function: table.name, file: table.file, line: lineWith(trace.source(table.file) ?? [], table.line, names) };
  const state = !isInside
    ? `${table.name} has only ${layout.syscalls.length} slots`
    : `${table.name}[${call.number}] ${handler === null ? "is empty" : `holds ${name ?? handler}, another call's handler`}`;
  return say("cause", { ...site, ...place }, `The program's ${nameOfCall(call)} is call ${call.number}, but ${state}.`);
}
