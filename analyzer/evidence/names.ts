/** Names for things in sentences. */

import { hex } from "../../base/numbers.js";
import { type DebugImage, resolveType, type Type } from "../../debuginfo/index.js";
import type { Step, VirtualAddress } from "../../emulator/core/types.js";
import type { SyscallRow } from "../../replay/rows.js";
import type { Trace } from "../../replay/trace.js";

const MAX_NESTING = 8;

/** The members and elements that lead to an offset, outermost first. */
export function memberPath(type: Type, offset: number, depth = 0): string[] {
  const resolved = resolveType(type);
  if (depth === MAX_NESTING) return [];
  if (resolved.kind === "array" && resolved.element.size > 0) {
    const { element } = resolved;
    return [`[${Math.floor(offset / element.size)}]`, ...memberPath(element, offset % element.size, depth + 1)];
  }
  const members = resolved.kind === "struct" ? resolved.members : [];
  const member = members.find(
    (candidate) => offset >= candidate.offset && offset < candidate.offset + candidate.type.size,
  );
  return member
    ? [member.name ? `.${member.name}` : "", ...memberPath(member.type, offset - member.offset, depth + 1)]
    : [];
}

/** The parts of a kernel variable's name, as in `ptable`, `.proc`, `[2]`, `.sz`. Empty outside the kernel's variables. */
export function variablePath(trace: Trace, address: VirtualAddress): string[] {
  return variablePathIn(trace.symbols.kernel?.debug, address);
}

export function variablePathIn(image: DebugImage | undefined, address: VirtualAddress): string[] {
  const symbol = image?.symbolAt(address);
  if (!image || !symbol || address >= symbol.address + symbol.size) return [];
  const variable = image.globalNamed(symbol.name);
  const offset = address - symbol.address;
  if (variable?.address === symbol.address) return [symbol.name, ...memberPath(variable.type, offset)];
  return [offset === 0 ? symbol.name : `${symbol.name}+${offset}`];
}

export function nameOfAddress(trace: Trace, address: VirtualAddress): string {
  return variablePath(trace, address).join("") || `the value at ${hex(address)}`;
}

export function nameOfCall({ name, number }: SyscallRow): string {
  return name === null ? `system call ${number}` : `${name}()`;
}

export function programOf(trace: Trace, pid: number | null, step: Step): string | null {
  return pid === null ? null : (trace.processAt(pid, step)?.program ?? null);
}

export function nameOfProcess(trace: Trace, pid: number | null, step: Step): string {
  const program = programOf(trace, pid, step);
  return pid === null ? "the kernel" : `pid ${pid}${program === null ? "" : ` (${program})`}`;
}
