/** Which page tables to look at memory through, where a kernel and its programs each have their own. */
import { rootFor } from "../arch/addresses.js";
import type { Inspector, Mode } from "../emulator/core/inspector.js";
import type { PhysicalAddress, VirtualAddress } from "../emulator/core/types.js";
import type { Trace } from "./trace.js";

const kernelRoots = new WeakMap<Trace["edition"], PhysicalAddress | undefined>();

/** The tables with which the kernel first switched paging on. */
export function kernelRoot(trace: Trace): PhysicalAddress | undefined {
  if (!kernelRoots.has(trace.edition)) {
    const { rootRegister, rootOf } = trace.arch.paging;
    const first = trace.get<{ digits: string }>(
      "SELECT printf('%d', new_value) AS digits FROM cr_writes WHERE register = ? AND new_value <> 0 ORDER BY step LIMIT 1",
      rootRegister,
    );
    kernelRoots.set(trace.edition, first && rootOf(BigInt(first.digits)));
  }
  return kernelRoots.get(trace.edition);
}

/**
 * The tables through which to read an address on behalf of code in `mode`; undefined where the CPU's own view will do. The
 * kernel's memory is in reach from everywhere. A program's is not from the kernel, which would fault there.
 */
export function rootHolding(
  trace: Trace,
  view: Inspector,
  mode: Mode,
  address: VirtualAddress,
): PhysicalAddress | undefined {
  const usual = rootFor(view, mode);
  if (!trace.arch.paging.kernelHasOwnRoot || view.root === undefined) return usual;
  const holds = (root: PhysicalAddress | undefined): boolean => view.isRam(view.translate(address, root) ?? -1);
  if (holds(usual)) return usual;
  // Machine mode goes by no table, though the code that it has interrupted does.
  return [mode === "user" ? view.userRoot : view.root, kernelRoot(trace)].find(holds) ?? usual;
}

export function physicalFor(
  trace: Trace,
  view: Inspector,
  mode: Mode,
  address: VirtualAddress,
): PhysicalAddress | undefined {
  return view.translate(address, rootHolding(trace, view, mode, address));
}

/** Memory as `rootHolding` finds it. */
export function readFor(
  trace: Trace,
  view: Inspector,
  mode: Mode,
  address: VirtualAddress,
  length: number,
): Uint8Array | undefined {
  return view.read(address, length, rootHolding(trace, view, mode, address));
}
