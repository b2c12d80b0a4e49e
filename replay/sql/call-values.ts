/** A function's arguments at its first instruction, and its result after its last, by DWARF and the ABI. */

import type { Architecture } from "../../arch/architecture.js";
import {
  bytesOfInteger,
  type FrameTarget,
  type FunctionInfo,
  integerOfBytes,
  type Location,
  resolveType,
  type Type,
  wordOfAddress,
} from "../../debuginfo/index.js";
import type { Inspector } from "../../emulator/core/inspector.js";
import type { VirtualAddress } from "../../emulator/core/types.js";
import type { Image } from "../../recorder/kernel/symbols.js";
import { isFloat, isInteger, isSigned } from "../expressions/value.js";
import { hexOf } from "./functions.js";

export const MAX_ARGUMENTS = 6;
/** Of SQLite's integers. */
const INTEGER_BYTES = 8;
/** Of a function whose parameters are not known, as many words are shown as of a system call. */
const UNTYPED_ARGUMENTS = 3;

export interface Parameter {
  name: string;
  /** Undefined unless it is an integer or a pointer, and known. */
  value: bigint | undefined;
  text: string;
}

/** Undefined for assembly, and without DWARF. */
export function returnType({ type, file }: FunctionInfo): Type | undefined {
  return type?.kind === "function" && !/\.(s|asm)$/i.test(file ?? "") ? type.returns : undefined;
}

function isScalar(type: Type): boolean {
  return (isInteger(type) || resolveType(type).kind === "pointer") && type.size > 0 && type.size <= INTEGER_BYTES;
}

/** SQLite's integers are signed, so one of 64 bits always is. */
function scalarOf(bytes: Uint8Array, type: Type): bigint {
  const widen = isSigned(type) || type.size === INTEGER_BYTES ? BigInt.asIntN : BigInt.asUintN;
  return widen(8 * type.size, integerOfBytes(bytes));
}

function bytesAt({ elf }: Architecture, location: Location, size: number, target: FrameTarget): Uint8Array | undefined {
  if (location.kind === "memory") return target.readMemory(location.address, size);
  if (location.kind === "value") return location.bytes;
  const word =
    location.kind === "register" && size <= elf.addressBytes ? target.register(location.register) : undefined;
  return word === undefined ? undefined : bytesOfInteger(word, elf.addressBytes);
}

function describe(arch: Architecture, name: string, type: Type, location: Location, target: FrameTarget): Parameter {
  if (!isScalar(type)) return { name, value: undefined, text: isFloat(type) ? "<float>" : "..." };
  const bytes = bytesAt(arch, location, type.size, target);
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
  const { arch } = image;
  const { calls, frames, registers } = arch;
  const { addressBytes } = arch.elf;
  const { stackPointer } = view;
  const returns = returnType(info);
  const target: FrameTarget = {
    register(number) {
      // Unoptimised code is described as if its prologue had run.
      if (number === registers.framePointer && !info.inlined)
        return wordOfAddress(stackPointer + calls.pushedBytes - frames.plain.framePointer, addressBytes);
      return number < registers.general.length ? view.generalRegister(number) : undefined;
    },
    readMemory: (address, length) => view.read(address, length),
    cfa: () => cfa,
  };
  if (!info.inlined && !returns) {
    return calls.argumentsAt(view, Array(UNTYPED_ARGUMENTS).fill(addressBytes), returns).map((location, index) => {
      const bytes = bytesAt(arch, location, addressBytes, target);
      const word = bytes && integerOfBytes(bytes);
      const value = word === undefined ? undefined : BigInt.asIntN(8 * addressBytes, word);
      return { name: `arg${index}`, value, text: word === undefined ? "<unreadable>" : hexOf(word) };
    });
  }
  const parameters = image.debug
    .variablesAt(info.entry, Math.max(image.debug.inlineStackAt(info.entry).indexOf(info), 0))
    .filter(({ kind }) => kind === "parameter");
  const locations = parameters.map((parameter) => parameter.locate(info.entry, target));
  // A compiler may pass the arguments of a static function as it likes.
  const mayUseStack = !info.inlined && locations.every(({ kind }) => kind !== "register" && kind !== "pieces");
  const followsAbi = mayUseStack && image.debug.symbolAt(info.entry)?.global;
  const passed = calls.argumentsAt(
    view,
    parameters.map(({ type }) => type.size),
    returns,
  );
  return parameters.map(({ name, type }, index) => {
    const described = locations[index];
    const isUnmadeCopy = mayUseStack && described.kind === "memory" && described.address < stackPointer;
    return describe(arch, name, type, followsAbi || isUnmadeCopy ? passed[index] : described, target);
  });
}

/** Read when control is back in the caller. Without a type, it is the result register as a signed number. */
export function resultOf(
  { calls, elf, registers }: Architecture,
  view: Inspector,
  info: FunctionInfo,
): bigint | undefined {
  const type = returnType(info);
  if (!type) return BigInt.asIntN(8 * elf.addressBytes, view.generalRegister(registers.result));
  const result = isScalar(type) ? calls.resultAt(view, type) : undefined;
  return result?.kind === "value" ? scalarOf(result.bytes, type) : undefined;
}
