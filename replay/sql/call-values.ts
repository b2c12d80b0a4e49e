/** A function's arguments at its first instruction, and its result after its last, by DWARF and the i386 ABI. */

import { registerWord } from "../../arch/x86/abi.js";
import {
  bytesOfInteger,
  type FrameTarget,
  type FunctionInfo,
  integerOfBytes,
  type Location,
  resolveType,
  type Type,
} from "../../debuginfo/index.js";
import type { Inspector } from "../../emulator/core/inspector.js";
import type { VirtualAddress } from "../../emulator/core/types.js";
import { EAX, EBP, EDX, ESP } from "../../emulator/x86/cpu/registers.js";
import { GENERAL_REGISTERS } from "../../emulator/x86/inspector.js";
import type { Image } from "../../recorder/kernel/symbols.js";
import { isFloat, isInteger, isSigned } from "../expressions/value.js";
import { hexOf } from "./functions.js";

export const MAX_ARGUMENTS = 6;
export const WORD_BYTES = 4;
/** Of a function whose parameters are not known, as many stack words are shown as of a system call. */
const UNTYPED_ARGUMENTS = 3;

export interface Parameter {
  name: string;
  /** Undefined unless it is an integer or a pointer, and known. */
  value: bigint | undefined;
  text: string;
}

/** Undefined for assembly, and without DWARF. */
function returnType({ type, file }: FunctionInfo): Type | undefined {
  return type?.kind === "function" && !/\.(s|asm)$/i.test(file ?? "") ? type.returns : undefined;
}

function isScalar(type: Type): boolean {
  return (isInteger(type) || resolveType(type).kind === "pointer") && type.size > 0 && type.size <= 2 * WORD_BYTES;
}

/** SQLite's integers are signed, so one of 64 bits always is. */
function scalarOf(bytes: Uint8Array, type: Type): bigint {
  const widen = isSigned(type) || type.size > WORD_BYTES ? BigInt.asIntN : BigInt.asUintN;
  return widen(8 * type.size, integerOfBytes(bytes));
}

/** The bytes of a hidden first argument, which says where a struct is to be returned. The callee pops it. */
export function hiddenArgumentBytes(info: FunctionInfo): number {
  const type = returnType(info);
  return type && ["struct", "union"].includes(resolveType(type).kind) ? WORD_BYTES : 0;
}

function bytesAt(location: Location, size: number, target: FrameTarget): Uint8Array | undefined {
  if (location.kind === "memory") return target.readMemory(location.address, size);
  if (location.kind === "value") return location.bytes;
  const word = location.kind === "register" && size <= WORD_BYTES ? target.register(location.register) : undefined;
  return word === undefined ? undefined : bytesOfInteger(word, WORD_BYTES);
}

function describe(name: string, type: Type, location: Location, target: FrameTarget): Parameter {
  if (!isScalar(type)) return { name, value: undefined, text: isFloat(type) ? "<float>" : "..." };
  const bytes = bytesAt(location, type.size, target);
  if (!bytes) return { name, value: undefined, text: location.kind === "memory" ? "<unreadable>" : "<optimized out>" };
  const value = scalarOf(bytes, type);
  return { name, value, text: isInteger(type) ? String(value) : hexOf(value) };
}

/** `cfa` is the stack pointer before the call; for an inlined copy, before the call of the function around it. */
export function parametersOf(
  view: Inspector,
  image: Image,
  info: FunctionInfo,
  cfa: VirtualAddress | undefined,
): Parameter[] {
  const words = view.words();
  const stackPointer = words[ESP] >>> 0;
  if (!info.inlined && !returnType(info)) {
    return Array.from({ length: UNTYPED_ARGUMENTS }, (_, index) => {
      const word = view.readNumber(stackPointer + WORD_BYTES * (index + 1));
      const value = word === undefined ? undefined : BigInt(word | 0);
      return { name: `arg${index}`, value, text: word === undefined ? "<unreadable>" : hexOf(word) };
    });
  }
  const target: FrameTarget = {
    register(number) {
      // Unoptimised code is described as if its prologue had run, which leaves EBP here.
      if (number === EBP && !info.inlined) return registerWord(stackPointer - WORD_BYTES);
      return number < GENERAL_REGISTERS.length ? registerWord(words[number]) : undefined;
    },
    readMemory: (address, length) => view.read(address, length),
    cfa: () => cfa,
  };
  const parameters = image.debug
    .variablesAt(info.entry, Math.max(image.debug.inlineStackAt(info.entry).indexOf(info), 0))
    .filter(({ kind }) => kind === "parameter");
  const locations = parameters.map((parameter) => parameter.locate(info.entry, target));
  // A compiler may pass the arguments of a static function as it likes.
  const mayUseStack = !info.inlined && locations.every(({ kind }) => kind !== "register" && kind !== "pieces");
  const followsAbi = mayUseStack && image.debug.symbolAt(info.entry)?.global;
  let slot = stackPointer + WORD_BYTES + hiddenArgumentBytes(info);
  return parameters.map(({ name, type }, index) => {
    const described = locations[index];
    const isUnmadeCopy = mayUseStack && described.kind === "memory" && described.address < stackPointer;
    const location: Location = followsAbi || isUnmadeCopy ? { kind: "memory", address: slot } : described;
    slot += Math.ceil(type.size / WORD_BYTES) * WORD_BYTES;
    return describe(name, type, location, target);
  });
}

/** Read when control is back in the caller. Without a type, it is EAX as a signed number. */
export function resultOf(view: Inspector, info: FunctionInfo): bigint | undefined {
  const words = view.words();
  const type = returnType(info);
  if (!type) return BigInt(words[EAX]);
  return isScalar(type) ? scalarOf(new Uint8Array(Int32Array.of(words[EAX], words[EDX]).buffer), type) : undefined;
}
