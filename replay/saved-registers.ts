/** The registers that a kernel keeps for a program in its process's record, and will give it on the way back to user mode. */
import { addressIn } from "../arch/addresses.js";
import type { Resumption } from "../arch/frames.js";
import { integerOfBytes, type Member, memberNamed, resolveType, type Type } from "../debuginfo/index.js";
import type { Inspector } from "../emulator/core/inspector.js";
import type { VirtualAddress } from "../emulator/core/types.js";
import { readFor } from "./roots.js";
import type { Trace } from "./trace.js";

const PC_MEMBER = /pc$/;

function membersOf(type: Type): readonly Member[] {
  const resolved = resolveType(type);
  return resolved.kind === "struct" ? resolved.members : [];
}

/** The type of a process's record. */
export function processType({ kernel, symbols }: Trace): Type | undefined {
  const profile = kernel.layout?.definition;
  const cpus = profile && symbols.kernel?.debug.globalNamed(profile.cpus);
  const array = cpus && resolveType(cpus.type);
  const member = profile && array?.kind === "array" ? memberNamed(array.element, profile.currentProcess) : undefined;
  const pointer = member && resolveType(member.type);
  return pointer?.kind === "pointer" ? pointer.target : undefined;
}

/**
 * A trap frame is a struct, in the record or pointed to from it, whose members have the registers' names. Of several, it is
 * the first whose pc is in the program.
 */
export function preparedResumption(trace: Trace, view: Inspector): Resumption | undefined {
  const { arch } = trace;
  const { general, stackPointer, result } = arch.registers;
  const record = trace.kernel.currentRecord(view);
  const type = processType(trace);
  if (record === undefined || !type) return undefined;
  const wordAt = (address: VirtualAddress): bigint | undefined => {
    const bytes = readFor(trace, view, "kernel", address, arch.elf.addressBytes);
    return bytes && integerOfBytes(bytes);
  };
  for (const member of membersOf(type)) {
    const held = resolveType(member.type);
    const slots = membersOf(held.kind === "pointer" ? held.target : held);
    const pcSlot = slots.find(({ name }) => PC_MEMBER.test(name ?? ""));
    if (!pcSlot || !slots.some(({ name }) => name === general[result])) continue;
    const place = record + member.offset;
    const frame = held.kind === "pointer" ? addressIn(arch, wordAt(place) ?? 0n) : place;
    const registers = new Map<number, bigint>();
    for (const { name = "", offset } of slots) {
      const value = general.includes(name) ? wordAt(frame + offset) : undefined;
      if (value !== undefined) registers.set(general.indexOf(name), value);
    }
    const [pc, stack] = [wordAt(frame + pcSlot.offset), registers.get(stackPointer)];
    if (pc !== undefined && stack && readFor(trace, view, "user", addressIn(arch, pc), 1))
      return { pc: addressIn(arch, pc), stackPointer: addressIn(arch, stack), registers, savedAt: frame };
  }
  return undefined;
}
