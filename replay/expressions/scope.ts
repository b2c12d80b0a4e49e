import type { Architecture } from "../../arch/architecture.js";
import type { DebugImage } from "../../debuginfo/index.js";
import type { Value } from "./value.js";

/** What decides the meaning of a name. Parsing needs only this much, to tell a cast from parentheses. */
export interface NameScope {
  readonly arch: Architecture;
  /** Searched in order. The first is the one that holds `pc`. */
  readonly images: readonly DebugImage[];
  /** In a caller's frame, the return address minus one. Without it only globals are in scope. */
  readonly pc?: number | undefined;
  /** An index into `framesAt(pc)`. By default 0, the innermost. */
  readonly inlineDepth?: number | undefined;
  /** For code that runs at a second address, the one that has its symbols. */
  unaliased?(address: number): number;
}

/** One frame of a stopped machine. Whatever is not known is undefined. */
export interface Scope extends NameScope {
  /** By its name in the manual, in lower case. */
  register(name: string): bigint | undefined;
  /** At virtual addresses. Undefined if any of the bytes cannot be read. */
  readMemory(address: number, length: number): Uint8Array | undefined;
  /** The stack pointer as it was before the call that made this frame. Most locals are found from it. */
  cfa(): number | undefined;
  /** What one of the architecture's `BasedVariables.registers` points to. */
  segmentBase?(name: string): number | undefined;
  /** What a register held when the function was entered, where that can be proved. */
  entryValue?(register: string): bigint | undefined;
  /** Any other `$name`, without its dollar: `pid`, `step`, or `1` from a history of values. */
  variable?(name: string): Value | number | bigint | undefined;
}

export interface MemoryRange {
  readonly address: number;
  readonly length: number;
}
