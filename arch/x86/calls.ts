/** The System V i386 calling convention. */
import { bytesOfInteger, resolveType, type Type } from "../../debuginfo/index.js";
import { EAX, EDX } from "../../emulator/x86/cpu/registers.js";
import type { CallRules } from "../calls.js";

const WORD_BYTES = 4;

function isRecord(type: Type | undefined): boolean {
  return type !== undefined && ["struct", "union"].includes(resolveType(type).kind);
}

/** A hidden first argument says where a struct is to be returned. The callee pops it. */
function hiddenArgumentBytes(returns: Type | undefined): number {
  return isRecord(returns) ? WORD_BYTES : 0;
}

export const calls: CallRules = {
  pushedBytes: WORD_BYTES,
  poppedBytes: hiddenArgumentBytes,
  maxPoppedBytes: 64,
  returnAddress: (view) => view.readNumber(view.stackPointer, WORD_BYTES),
  argumentsAt(view, sizes, returns) {
    let next = view.stackPointer + WORD_BYTES + hiddenArgumentBytes(returns);
    return sizes.map((size) => {
      const address = next;
      next += Math.ceil(size / WORD_BYTES) * WORD_BYTES;
      return { kind: "memory", address };
    });
  },
  resultAt(view, returns) {
    const type = resolveType(returns);
    if (type.kind === "void" || (type.kind === "base" && type.encoding === "float")) return undefined;
    const [low, high] = [view.generalRegister(EAX), view.generalRegister(EDX)];
    if (isRecord(type)) return { kind: "memory", address: Number(low) };
    return { kind: "value", bytes: bytesOfInteger((high << 32n) | low, returns.size) };
  },
  isCharSigned: true,
  longDoubleBytes: 12,
};
