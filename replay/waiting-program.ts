/** A program whose process is in the kernel: the trap that it came by, and the registers that the kernel keeps for it. */
import { addressIn } from "../arch/addresses.js";
import type { Resumption, TrapQuery, WaitingProgram } from "../arch/frames.js";
import { MAX_KERNEL_STACK_BYTES } from "../arch/stack-use.js";
import { integerOfBytes, type Member, memberNamed, resolveType, type Type } from "../debuginfo/index.js";
import type { Inspector } from "../emulator/core/inspector.js";
import { PAGE_SIZE, type PhysicalAddress, type Step, type VirtualAddress } from "../emulator/core/types.js";
import type { ProcessInfo } from "../recorder/kernel/kernel-view.js";
import { openTrap } from "./open-traps.js";
import { physicalFor, readFor } from "./roots.js";
import type { TrapRow } from "./rows.js";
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
function preparedResumption(
  trace: Trace,
  view: Inspector,
  record: VirtualAddress,
  root: PhysicalAddress | undefined,
): Resumption | undefined {
  const { arch } = trace;
  const { general, stackPointer, result } = arch.registers;
  const type = processType(trace);
  if (!type) return undefined;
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
    if (pc !== undefined && stack && view.read(addressIn(arch, pc), 1, root))
      return { pc: addressIn(arch, pc), stackPointer: addressIn(arch, stack), registers, savedAt: frame };
  }
  return undefined;
}

/** A kernel names its next process before it switches stacks, so the stack says whose thread a CPU is in. */
function ownerOf({ kernel }: Trace, view: Inspector, stack: VirtualAddress | undefined): ProcessInfo | undefined {
  const current = kernel.currentProcess(view);
  if (stack === undefined || !kernel.layout?.fields.kernelStack) return current;
  const height = ({ kernelStack }: ProcessInfo): number => (kernelStack ? stack - kernelStack : 0);
  if (current && height(current) > 0 && height(current) <= PAGE_SIZE) return current;
  return kernel
    .processes(view)
    .filter((process) => height(process) > 0 && height(process) <= MAX_KERNEL_STACK_BYTES)
    .sort((a, b) => height(a) - height(b))[0];
}

export function programOn(
  trace: Trace,
  view: Inspector,
  step: Step,
  stack: VirtualAddress | undefined,
): WaitingProgram<TrapRow> | undefined {
  if (!trace.kernel.layout) {
    const latest = { lowest: 0, highest: Number.MAX_SAFE_INTEGER, mode: "user", cpu: view.cpu } as const;
    return { root: undefined, trap: () => openTrap(trace, step, latest), prepared: () => undefined };
  }
  const process = ownerOf(trace, view, stack);
  if (!process) return undefined;
  const { pid, record, directory } = process;
  const root = (directory && physicalFor(trace, view, "kernel", directory)) || view.userRoot;
  // Once `exec` has replaced the table, the registers of the trap no longer apply.
  const query: TrapQuery = {
    lowest: directory ? (root ?? 0) : 0,
    highest: directory ? (root ?? 0) : Number.MAX_SAFE_INTEGER,
    mode: "user",
    pid,
  };
  return {
    root: root === view.userRoot ? undefined : root,
    trap: () => openTrap(trace, step, query),
    prepared: () => preparedResumption(trace, view, record, root),
  };
}
