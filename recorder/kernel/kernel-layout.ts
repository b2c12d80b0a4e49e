import { type DebugImage, memberNamed, resolveType, type Type } from "../../debuginfo/index.js";
import type { VirtualAddress } from "../../emulator/core/types.js";
import { type KernelProfile, PROFILES, type ProcessField } from "./profiles.js";

export interface ArrayLayout {
  address: VirtualAddress;
  stride: number;
  length: number;
}

export type FreeFramesLayout =
  { kind: "list"; head: VirtualAddress } | { kind: "stack"; slots: ArrayLayout; count: VirtualAddress };

/** A profile resolved against one build. It is plain data, and is stored in the trace. */
export interface KernelLayout {
  profile: string;
  /** The pointers to each CPU's running process. */
  currentProcess: ArrayLayout;
  processes: ArrayLayout | undefined;
  fields: Partial<Record<ProcessField, { offset: number; size: number }>>;
  /** The names of the values of the state field. */
  states: Record<number, string>;
  /** Neither is in a trace of format 1. */
  endedStates?: readonly string[];
  execCall?: string;
  /** By number. */
  syscalls: (string | null)[];
  syscallArguments: KernelProfile["syscallArguments"];
  freeFrames: FreeFramesLayout | undefined;
}

const MAX_SYSCALLS = 1024;

function variableAt(kernel: DebugImage, path: string): { address: VirtualAddress; type: Type } | undefined {
  const [name, ...members] = path.split(".");
  const variable = kernel.globalNamed(name);
  if (variable?.address === undefined) return undefined;
  let { address, type } = variable;
  for (const step of members) {
    const member = memberNamed(type, step);
    if (!member) return undefined;
    address += member.offset;
    type = member.type;
  }
  return { address, type: resolveType(type) };
}

function arrayAt(kernel: DebugImage, path: string): (ArrayLayout & { element: Type }) | undefined {
  const variable = variableAt(kernel, path);
  if (variable?.type.kind !== "array") return undefined;
  const { element, length = 0 } = variable.type;
  return { address: variable.address, stride: element.size, length, element };
}

function freeFramesOf(kernel: DebugImage, { freeFrames }: KernelProfile): FreeFramesLayout | undefined {
  if ("list" in freeFrames) {
    const head = variableAt(kernel, freeFrames.list);
    return head?.type.kind === "pointer" ? { kind: "list", head: head.address } : undefined;
  }
  const slots = arrayAt(kernel, freeFrames.stack);
  const count = variableAt(kernel, freeFrames.count);
  if (!slots || !count) return undefined;
  const { address, stride, length } = slots;
  return { kind: "stack", slots: { address, stride, length }, count: count.address };
}

function syscallNames(kernel: DebugImage, { syscallTable, syscallPrefix }: KernelProfile): (string | null)[] {
  const table = kernel.symbolNamed(syscallTable);
  const segment = kernel.segments.find(
    ({ virtualAddress, bytes }) =>
      table && table.address >= virtualAddress && table.address + table.size <= virtualAddress + bytes.length,
  );
  if (!table || !segment) return [];
  const view = new DataView(
    segment.bytes.buffer,
    segment.bytes.byteOffset + table.address - segment.virtualAddress,
    table.size,
  );
  return Array.from({ length: Math.min(table.size >> 2, MAX_SYSCALLS) }, (_, number) => {
    const handler = view.getUint32(number * 4, true);
    const name = handler === 0 ? undefined : kernel.symbolAt(handler)?.name;
    return name?.startsWith(syscallPrefix) ? name.slice(syscallPrefix.length) : (name ?? null);
  });
}

function resolveProfile(kernel: DebugImage, profile: KernelProfile): KernelLayout | undefined {
  const cpus = arrayAt(kernel, profile.cpus);
  const current = cpus && memberNamed(cpus.element, profile.currentProcess);
  const pointer = current && resolveType(current.type);
  if (!cpus || !current || pointer?.kind !== "pointer") return undefined;
  const fields: KernelLayout["fields"] = {};
  const states: KernelLayout["states"] = {};
  for (const [field, name] of Object.entries(profile.fields) as [ProcessField, string][]) {
    const member = memberNamed(pointer.target, name);
    if (!member) continue;
    fields[field] = { offset: member.offset, size: member.type.size };
    const type = resolveType(member.type);
    if (field === "state" && type.kind === "enum")
      for (const { name, value } of type.enumerators) states[Number(value)] = name;
  }
  if (!fields.pid) return undefined;
  const table = arrayAt(kernel, profile.processes);
  return {
    profile: profile.name,
    currentProcess: { address: cpus.address + current.offset, stride: cpus.stride, length: cpus.length },
    processes:
      table?.stride === pointer.target.size
        ? { address: table.address, stride: table.stride, length: table.length }
        : undefined,
    fields,
    states,
    endedStates: profile.endedStates,
    execCall: profile.execCall,
    syscalls: syscallNames(kernel, profile),
    syscallArguments: profile.syscallArguments,
    freeFrames: freeFramesOf(kernel, profile),
  };
}

/** Undefined for a kernel that fits no profile, or has no DWARF. */
export function resolveLayout(kernel: DebugImage | undefined): KernelLayout | undefined {
  for (const profile of PROFILES) {
    const layout = kernel && resolveProfile(kernel, profile);
    if (layout) return layout;
  }
  return undefined;
}
