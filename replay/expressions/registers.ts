/** The registers that `$name` can stand for, with the types that gdb gives them. */
import type { Architecture } from "../../arch/architecture.js";
import { nameOfRole, type Register, type RegisterAlias } from "../../arch/registers.js";
import { type BaseType, type Type, VOID } from "../../debuginfo/index.js";
import { pointerTo, SHORT, UNKNOWN_CODE, wordTypes } from "./c-types.js";

export interface RegisterView {
  /** The full register that the scope is asked for. */
  readonly register: string;
  readonly type: Type;
  readonly shift: number;
}

/** A number that is printed as the names of its bits. */
export interface FlagsType extends BaseType {
  readonly flags: Readonly<Record<string, number>>;
}

const BYTE: BaseType = { kind: "base", name: "int8_t", size: 1, encoding: "signed" };
const knownViews = new WeakMap<Architecture, ReadonlyMap<string, RegisterView>>();

function typeOf(arch: Architecture, { role, dwarf, pointsTo }: Register): Type | FlagsType {
  const { stackPointer, framePointer, flags } = arch.registers;
  const { signed, unsigned } = wordTypes(arch);
  if (role === "pc" || pointsTo === "code") return pointerTo(arch, UNKNOWN_CODE);
  if (role === "status") return { ...unsigned, name: flags.typeName, flags: flags.bits };
  if (dwarf === stackPointer || dwarf === framePointer || pointsTo === "data") return pointerTo(arch, VOID);
  return role === "control" ? unsigned : signed;
}

function viewsOf(arch: Architecture): Map<string, RegisterView> {
  const { registers } = arch;
  const views = new Map<string, RegisterView>(
    registers.all.map((register) => [
      register.name,
      { register: register.name, type: typeOf(arch, register), shift: 0 },
    ]),
  );
  const aliases: RegisterAlias[] = [
    { name: "pc", register: nameOfRole(registers, "pc") },
    { name: "ps", register: nameOfRole(registers, "status") },
    { name: "sp", register: registers.general[registers.stackPointer] },
    { name: "fp", register: registers.general[registers.framePointer] },
    ...registers.aliases,
  ];
  for (const { name, register, part } of aliases) {
    const whole = views.get(register) as RegisterView;
    views.set(name, part ? { register, type: part.bytes === 1 ? BYTE : SHORT, shift: part.shift } : whole);
  }
  return views;
}

export function registerView(arch: Architecture, name: string): RegisterView | undefined {
  const views = knownViews.get(arch) ?? viewsOf(arch);
  knownViews.set(arch, views);
  return views.get(name);
}

export function isFlagsType(type: BaseType): type is FlagsType {
  return "flags" in type;
}

export function formatFlags(value: bigint, { flags }: FlagsType): string {
  const set = Object.entries(flags).filter(([, bit]) => (value >> BigInt(bit)) & 1n);
  return ["[", ...set.map(([name]) => name), "]"].join(" ");
}
