/** What an i386 instruction defines, and from what. */

import {
  IMMEDIATE,
  type Instruction,
  MEMORY,
  NO_REGISTER,
  type Operand,
  REGISTER,
} from "../../emulator/x86/cpu/instruction.js";
import { EAX, EBP, EDI, EDX, ESP } from "../../emulator/x86/cpu/registers.js";
import {
  type Definition,
  type Executed,
  type MemoryUse,
  memoryUse,
  overlaps,
  registerUse,
  type Use,
} from "../dataflow.js";
import { asX86Instruction } from "./concrete.js";

/** The arithmetic flags count as one more register. */
export const FLAGS = 8;

function names(list: string): ReadonlySet<string> {
  return new Set(list.split(" "));
}

const COPIES = names("mov movsx lods stos movs");
const UPDATES = names(
  "add or adc sbb and sub xor rol ror rcl rcr shl shr sar not neg inc dec shld shrd bts btr btc bswap xadd cmpxchg",
);
const REPLACES = names("imulTruncated bsf bsr");
const COMPARES = names("cmp test bt cmps scas");
const WIDE = names("mul imul div idiv");
const READS_CARRY = names("adc sbb rcl rcr");
const KEEPS_FLAGS = names("not bswap");
const FROM_OUTSIDE = names("in ins readControl readDebug smsw sldt str");

export function instructionOf({ instruction }: Executed): Instruction | undefined {
  return instruction && asX86Instruction(instruction);
}

function loads(at: Executed): MemoryUse[] {
  return at.accesses.filter(({ write }) => !write).map((access) => memoryUse(at, access));
}

export function operandUses(at: Executed, ...operands: Operand[]): Use[] {
  const registers = new Set(operands.filter(({ kind }) => kind === REGISTER).map(({ register }) => register));
  const fromMemory = operands.some(({ kind }) => kind === MEMORY) ? loads(at).slice(-2) : [];
  return [...[...registers].map((register) => registerUse(at, register)), ...fromMemory];
}

function computed(at: Executed, sources: Use[]): Definition {
  return { at, how: sources.length > 0 ? "computed" : "constant", sources };
}

function copied(at: Executed, source: Use | undefined): Definition {
  return source ? { at, how: "copy", sources: [source] } : outside(at);
}

function copyOf(at: Executed, operand: Operand): Definition {
  return operand.kind === IMMEDIATE ? computed(at, []) : copied(at, operandUses(at, operand)[0]);
}

function outside(at: Executed): Definition {
  return { at, how: "outside", sources: [] };
}

function arithmetic(at: Executed, { name, a, b, c }: Instruction): Definition {
  const carry = READS_CARRY.has(name) ? [registerUse(at, FLAGS)] : [];
  const withItself = a.kind === REGISTER && b.kind === REGISTER && a.register === b.register && a.shift === b.shift;
  const cancels = withItself && (name === "xor" || name === "sub" || name === "sbb");
  const saturates = b.kind === IMMEDIATE && ((name === "or" && b.value === -1) || (name === "and" && b.value === 0));
  if (cancels || saturates) return computed(at, carry);
  if (REPLACES.has(name)) return computed(at, operandUses(at, b, c));
  if (WIDE.has(name)) return computed(at, [registerUse(at, EAX), ...operandUses(at, a)]);
  return computed(at, [...operandUses(at, a, b, c), ...carry]);
}

/** The definition of the first operand, if the instruction writes it. */
function ofDestination(at: Executed, instruction: Instruction): Definition | undefined {
  const { name, a, b } = instruction;
  if (COPIES.has(name) || name === "xchg") return copyOf(at, b);
  if (UPDATES.has(name) || REPLACES.has(name)) return arithmetic(at, instruction);
  if (FROM_OUTSIDE.has(name)) return outside(at);
  if (name === "pop") return copied(at, loads(at)[0]);
  if (name === "setcc") return computed(at, [registerUse(at, FLAGS)]);
  if (name === "cmovcc") return { ...copyOf(at, at.taken ? b : a), choice: registerUse(at, FLAGS) };
  if (name !== "lea") return undefined;
  const parts = [b.register, b.index].filter((register) => register !== NO_REGISTER);
  if (b.index === NO_REGISTER && b.value === 0 && parts.length === 1) return copied(at, registerUse(at, b.register));
  return computed(
    at,
    parts.map((register) => registerUse(at, register)),
  );
}

function ofFlags(at: Executed, instruction: Instruction): Definition | undefined {
  const { name } = instruction;
  if (name === "popf") return copied(at, loads(at)[0]);
  if (name === "sahf") return computed(at, [registerUse(at, EAX)]);
  const sets =
    COMPARES.has(name) || WIDE.has(name) || REPLACES.has(name) || (UPDATES.has(name) && !KEEPS_FLAGS.has(name));
  return sets ? arithmetic(at, instruction) : undefined;
}

export function registerDefinition(at: Executed, register: number): Definition | undefined {
  const instruction = instructionOf(at);
  const changed = register !== FLAGS && at.before[register] !== at.after[register];
  if (!instruction || (at.trap && instruction.repeat === 0)) return changed ? outside(at) : undefined;
  if (register === FLAGS) return ofFlags(at, instruction);
  const { name, a, b } = instruction;
  const direct = a.kind === REGISTER && a.register === register ? ofDestination(at, instruction) : undefined;
  if (direct) return direct;
  if ((name === "xchg" || name === "xadd") && b.kind === REGISTER && b.register === register) return copyOf(at, a);
  if (name === "popa" && register !== ESP) return copied(at, loads(at)[EDI - register]);
  if (name === "leave" && register === EBP) return copied(at, loads(at)[0]);
  if (name === "cdq" && register === EDX) return computed(at, [registerUse(at, EAX)]);
  if (WIDE.has(name) && (register === EAX || (register === EDX && a.width > 1))) return arithmetic(at, instruction);
  if (!changed) return undefined;
  if (name === "cmpxchg") return copyOf(at, a);
  const popped = name === "iret" ? loads(at).find(({ value }) => value === at.after[register]) : undefined;
  if (popped) return copied(at, popped);
  return ["rdtsc", "rdmsr", "cpuid", "x87"].includes(name) ? outside(at) : computed(at, [registerUse(at, register)]);
}

export function memoryDefinition(at: Executed, use: MemoryUse): Definition | undefined {
  const index = at.accesses.findLastIndex((access) => access.write && overlaps(access, use));
  if (index < 0) return undefined;
  const instruction = instructionOf(at);
  if (!instruction || (at.trap && instruction.repeat === 0)) return outside(at);
  const { name, a } = instruction;
  if (name === "movs") {
    const source = at.accesses[index - 1];
    if (!source || source.write) return outside(at);
    // The step may have moved only part of the value, which is then the part to follow.
    const target = at.accesses[index];
    const start = Math.max(use.physical, target.physical);
    const length = Math.min(use.physical + use.length, target.physical + target.length) - start;
    const value = BigInt.asUintN(length * 8, use.value >> BigInt((start - use.physical) * 8));
    const offset = start - target.physical;
    const moved = { physical: source.physical + offset, virtual: source.virtual + offset, length, value };
    return copied(at, { ...use, ...moved, step: at.step, cpu: at.cpu });
  }
  if (name === "push") return copyOf(at, a);
  if (name === "pusha") return copied(at, registerUse(at, index));
  if (name === "pushf") return copied(at, registerUse(at, FLAGS));
  if (name === "enter") return copied(at, registerUse(at, EBP));
  if (name === "call") return computed(at, []);
  return ofDestination(at, instruction) ?? outside(at);
}
