import { type BaseType, type Type, VOID } from "../../debuginfo/index.js";
import { INT, pointerTo, SHORT, UNKNOWN_CODE, UNSIGNED } from "./c-types.js";

/** The i386 registers that `$name` can stand for, with the types that gdb gives them. */

export interface RegisterView {
  /** The full register that the scope is asked for. */
  readonly register: string;
  readonly type: Type;
  readonly shift: number;
}

export const EFLAGS: BaseType = { kind: "base", name: "i386_eflags", size: 4, encoding: "unsigned" };
const BYTE: BaseType = { kind: "base", name: "int8_t", size: 1, encoding: "signed" };
const DATA_POINTER = pointerTo(VOID);
const CODE_POINTER = pointerTo(UNKNOWN_CODE);

const FLAG_BITS = {
  CF: 0,
  PF: 2,
  AF: 4,
  ZF: 6,
  SF: 7,
  TF: 8,
  IF: 9,
  DF: 10,
  OF: 11,
  NT: 14,
  RF: 16,
  VM: 17,
  AC: 18,
  VIF: 19,
  VIP: 20,
  ID: 21,
};

const view = (name: string, register: string, type: Type, shift = 0) => [name, { register, type, shift }] as const;

export const REGISTER_VIEWS: ReadonlyMap<string, RegisterView> = new Map([
  ...["eax", "ecx", "edx", "ebx", "esi", "edi", "cs", "ss", "ds", "es", "fs", "gs"].map((name) =>
    view(name, name, INT),
  ),
  ...["cr0", "cr2", "cr3", "cr4"].map((name) => view(name, name, UNSIGNED)),
  ...["ax", "cx", "dx", "bx", "bp", "si", "di"].map((name) => view(name, `e${name}`, SHORT)),
  ...["a", "c", "d", "b"].flatMap((letter) => [
    view(`${letter}l`, `e${letter}x`, BYTE),
    view(`${letter}h`, `e${letter}x`, BYTE, 8),
  ]),
  ...["esp", "sp"].map((name) => view(name, "esp", DATA_POINTER)),
  ...["ebp", "fp"].map((name) => view(name, "ebp", DATA_POINTER)),
  ...["eip", "pc"].map((name) => view(name, "eip", CODE_POINTER)),
  ...["eflags", "ps"].map((name) => view(name, "eflags", EFLAGS)),
]);

export function formatFlags(eflags: number): string {
  const set = Object.entries(FLAG_BITS).filter(([, bit]) => (eflags >>> bit) & 1);
  return ["[", ...set.map(([name]) => name), "]"].join(" ");
}
