/** The kernel functions that can use up a stack: those that recurse, and those with a large frame. */

import type { ElfSymbol } from "../../debuginfo/index.js";
import type { VirtualAddress } from "../../emulator/core/types.js";
import { instructionsOf } from "../../recorder/kernel/function-code.js";
import type { Image } from "../../recorder/kernel/symbols.js";
import { canReturn } from "./code.js";

const LARGE_FRAME_BYTES = 1024;

export interface DeepPoint {
  pc: VirtualAddress;
  /** What the instruction there takes from the stack; 0 at the entry of a recursive function. */
  bytes: number;
}

function extent({ address, size }: ElfSymbol): { ranges: { start: number; end: number }[] } {
  return { ranges: [{ start: address, end: address + size }] };
}

function onCycles(calls: ReadonlyMap<VirtualAddress, VirtualAddress[]>, among: VirtualAddress[]): VirtualAddress[] {
  return among.filter((start) => {
    const reached = new Set(calls.get(start));
    for (const caller of reached) for (const callee of calls.get(caller) ?? []) reached.add(callee);
    return reached.has(start);
  });
}

/** It decodes only the few functions that a quick survey picks out, since decoding a whole kernel takes too long. */
export function deepPoints(image: Image): DeepPoint[] {
  const functions = new Map(
    image.debug.symbols
      .filter(({ kind, size }) => kind === "function" && size > 0)
      .map((symbol) => [symbol.address, symbol]),
  );
  const calls = new Map<VirtualAddress, VirtualAddress[]>();
  const points: DeepPoint[] = [];
  for (const [entry, symbol] of functions) {
    const segment = image.debug.segments.find(
      ({ virtualAddress, bytes }) => entry >= virtualAddress && entry < virtualAddress + bytes.length,
    );
    if (!segment) continue;
    const code = segment.bytes.subarray(entry - segment.virtualAddress).subarray(0, symbol.size);
    const { callees, reservations } = image.arch.stackUse.survey(code, entry);
    for (const point of reservations)
      if (point.bytes >= LARGE_FRAME_BYTES && instructionsOf(image, extent(symbol)).has(point.pc)) points.push(point);
    calls.set(
      entry,
      callees.filter((callee) => functions.has(callee)),
    );
  }
  // The panic routine and what it calls call each other, but only once.
  const recursive = onCycles(calls, [...calls.keys()]);
  for (const entry of recursive) if (!canReturn(image, extent(functions.get(entry) as ElfSymbol))) calls.delete(entry);
  return [...points, ...onCycles(calls, recursive).map((pc) => ({ pc, bytes: 0 }))];
}
