/** The integer calling convention of RV64 (RISC-V ABIs Specification). */
import { bytesOfInteger, type Location, resolveType, type Type } from "../../debuginfo/index.js";
import type { Inspector } from "../../emulator/core/inspector.js";
import { A0, A7, RA } from "../../emulator/riscv/cpu/registers.js";
import type { CallRules } from "../calls.js";
import { addressFrom, WORD_BYTES } from "./abi.js";

/** Anything larger is passed, or returned, by its address. */
const MAX_DIRECT_BYTES = 2 * WORD_BYTES;

/** The word at a place among the arguments: the first eight are in registers, and the rest on the stack. */
export function argumentWord(view: Inspector, index: number): bigint | undefined {
  if (A0 + index <= A7) return view.generalRegister(A0 + index);
  const bytes = view.read(stackSlot(view, index), WORD_BYTES);
  return bytes && Buffer.from(bytes).readBigUInt64LE();
}

function stackSlot(view: Inspector, index: number): number {
  return view.stackPointer + (A0 + index - A7 - 1) * WORD_BYTES;
}

function pairAt(view: Inspector, index: number, size: number): Extract<Location, { kind: "value" }> {
  const [low, high] = [index, index + 1].map((at) => argumentWord(view, at) ?? 0n);
  return { kind: "value", bytes: bytesOfInteger((high << 64n) | low, size) };
}

function isReturnedInMemory(type: Type | undefined): boolean {
  return (type?.size ?? 0) > MAX_DIRECT_BYTES;
}

export const calls: CallRules = {
  pushedBytes: 0,
  poppedBytes: () => 0,
  maxPoppedBytes: 0,
  returnAddress: (view) => addressFrom(view.generalRegister(RA)),
  argumentsAt(view, sizes, returns) {
    let next = isReturnedInMemory(returns) ? 1 : 0;
    return sizes.map((size): Location => {
      const index = next++;
      if (size > MAX_DIRECT_BYTES) return { kind: "memory", address: addressFrom(argumentWord(view, index) ?? 0n) };
      if (size > WORD_BYTES) next++;
      if (A0 + index > A7) return { kind: "memory", address: stackSlot(view, index) };
      return size > WORD_BYTES ? pairAt(view, index, size) : { kind: "register", register: A0 + index };
    });
  },
  resultAt(view, returns) {
    const type = resolveType(returns);
    // The address of a large result is the callee's to lose.
    if (type.kind === "void" || (type.kind === "base" && type.encoding === "float") || isReturnedInMemory(returns))
      return undefined;
    return pairAt(view, 0, returns.size);
  },
  isCharSigned: false,
  longDoubleBytes: 16,
};
