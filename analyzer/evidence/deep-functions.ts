/** The kernel functions that can use up a stack: those that recurse, and those with a large frame. */
import type { DebugImage, ElfSymbol } from "../../debuginfo/index.js";
import type { VirtualAddress } from "../../emulator/core/types.js";
import { canReturn, instructionsOf } from "./code.js";

const LARGE_FRAME_BYTES = 1024;
const CALL_OPCODE = 0xe8;
const CALL_LENGTH = 5;
/** `sub $imm32, %esp`. */
const SUBTRACT_OPCODE = 0x81;
const SUBTRACT_FROM_ESP = 0xec;
const SUBTRACT_LENGTH = 6;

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

/** It scans bytes and decodes only the few functions that match, since decoding a whole kernel takes too long. */
export function deepPoints(image: DebugImage): DeepPoint[] {
  const functions = new Map(
    image.symbols.filter(({ kind, size }) => kind === "function" && size > 0).map((symbol) => [symbol.address, symbol]),
  );
  const calls = new Map<VirtualAddress, VirtualAddress[]>();
  const points: DeepPoint[] = [];
  for (const [entry, symbol] of functions) {
    const segment = image.segments.find(
      ({ virtualAddress, bytes }) => entry >= virtualAddress && entry < virtualAddress + bytes.length,
    );
    if (!segment) continue;
    const { buffer, byteOffset, length } = segment.bytes
      .subarray(entry - segment.virtualAddress)
      .subarray(0, symbol.size);
    const code = Buffer.from(buffer, byteOffset, length);
    const callees: VirtualAddress[] = [];
    for (let at = 0; at + CALL_LENGTH <= code.length; at++) {
      if (code[at] === CALL_OPCODE) callees.push((entry + at + CALL_LENGTH + code.readInt32LE(at + 1)) >>> 0);
      const subtracts =
        code[at] === SUBTRACT_OPCODE && code[at + 1] === SUBTRACT_FROM_ESP && at + SUBTRACT_LENGTH <= code.length;
      const bytes = subtracts ? code.readInt32LE(at + 2) : 0;
      if (
        bytes >= LARGE_FRAME_BYTES &&
        [...instructionsOf(image, extent(symbol))].some(({ pc }) => pc === entry + at)
      ) {
        points.push({ pc: entry + at, bytes });
      }
    }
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
