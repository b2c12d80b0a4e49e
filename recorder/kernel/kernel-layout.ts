import { architectureOfFile } from "../../arch/index.js";
import { BadInput } from "../../base/bad-input.js";
import { type DebugImage, memberNamed, resolveType, type Type } from "../../debuginfo/index.js";
import type { VirtualAddress } from "../../emulator/core/types.js";
import { type ProfileChanges, profilesWith } from "./profile-file.js";
import { describeGap, type ProfileKey } from "./profile-gaps.js";
import { type KernelProfile, PROCESS_FIELDS, type ProcessField } from "./profiles.js";

export interface ArrayLayout {
  address: VirtualAddress;
  stride: number;
  length: number;
}

export type FreeFramesLayout =
  | { kind: "list"; head: VirtualAddress }
  | { kind: "lists"; heads: ArrayLayout }
  | { kind: "stack"; slots: ArrayLayout; count: VirtualAddress };

/** A profile resolved against one build. It is plain data, and is stored in the trace. */
export interface KernelLayout {
  /** The name of `definition`. */
  profile: string;
  definition: KernelProfile;
  /** In bytes. */
  pointerSize: number;
  /** The pointers to each CPU's running process. */
  currentProcess: ArrayLayout;
  processes: ArrayLayout | undefined;
  fields: Partial<Record<ProcessField, { offset: number; size: number }>>;
  /** The names of the values of the state field. */
  states: Record<number, string>;
  /** By number. */
  syscalls: (string | null)[];
  syscallArguments: KernelProfile["syscallArguments"];
  freeFrames: FreeFramesLayout | undefined;
}

const MAX_SYSCALLS = 1024;
const MAX_FREE_LISTS = 256;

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

/** Where each CPU has a list of its own, the path leads through an array. */
function listsAt(kernel: DebugImage, path: string): FreeFramesLayout | undefined {
  const dot = path.lastIndexOf(".");
  const [whole, records] = [arrayAt(kernel, path), arrayAt(kernel, path.slice(0, Math.max(dot, 0)))];
  const head = whole
    ? { offset: 0, type: whole.element }
    : records && memberNamed(records.element, path.slice(dot + 1));
  const array = whole ?? records;
  if (!array || !head || resolveType(head.type).kind !== "pointer") return undefined;
  return { kind: "lists", heads: { address: array.address + head.offset, stride: array.stride, length: array.length } };
}

/** The addresses of the pointers that start a kernel's lists of free frames. */
export function headsOf(layout: Exclude<FreeFramesLayout, { kind: "stack" }>): VirtualAddress[] {
  if (layout.kind === "list") return [layout.head];
  const { address, stride, length } = layout.heads;
  return Array.from({ length: Math.min(length, MAX_FREE_LISTS) }, (_, index) => address + index * stride);
}

function freeFramesOf(kernel: DebugImage, { freeFrames }: KernelProfile): FreeFramesLayout | undefined {
  if ("list" in freeFrames) {
    const head = variableAt(kernel, freeFrames.list);
    return head?.type.kind === "pointer" ? { kind: "list", head: head.address } : listsAt(kernel, freeFrames.list);
  }
  const slots = arrayAt(kernel, freeFrames.stack);
  const count = variableAt(kernel, freeFrames.count);
  if (!slots || !count) return undefined;
  const { address, stride, length } = slots;
  return { kind: "stack", slots: { address, stride, length }, count: count.address };
}

function syscallNames(
  kernel: DebugImage,
  { syscallTable, syscallPrefix }: KernelProfile,
  pointerSize: number,
): (string | null)[] {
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
  return Array.from({ length: Math.min(Math.floor(table.size / pointerSize), MAX_SYSCALLS) }, (_, number) => {
    const at = number * pointerSize;
    const handler = pointerSize === 8 ? Number(view.getBigInt64(at, true)) : view.getUint32(at, true);
    const name = handler === 0 ? undefined : kernel.symbolAt(handler)?.name;
    return name?.startsWith(syscallPrefix) ? name.slice(syscallPrefix.length) : (name ?? null);
  });
}

/** The keys of the profile whose names the kernel lacks. There is no layout if an essential one is among them. */
interface Fit {
  profile: KernelProfile;
  layout?: KernelLayout;
  gaps: ProfileKey[];
}

function fitOf(kernel: DebugImage, profile: KernelProfile): Fit {
  const cpus = arrayAt(kernel, profile.cpus);
  const current = cpus && memberNamed(cpus.element, profile.currentProcess);
  const pointer = current && resolveType(current.type);
  if (!cpus || !current || pointer?.kind !== "pointer") return { profile, gaps: [cpus ? "currentProcess" : "cpus"] };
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
  if (!fields.pid) return { profile, gaps: ["fields.pid"] };
  const table = arrayAt(kernel, profile.processes);
  const layout: KernelLayout = {
    profile: profile.name,
    definition: profile,
    pointerSize: pointer.size,
    currentProcess: { address: cpus.address + current.offset, stride: cpus.stride, length: cpus.length },
    processes:
      table?.stride === pointer.target.size
        ? { address: table.address, stride: table.stride, length: table.length }
        : undefined,
    fields,
    states,
    syscalls: syscallNames(kernel, profile, pointer.size),
    syscallArguments: profile.syscallArguments,
    freeFrames: freeFramesOf(kernel, profile),
  };
  const found: Partial<Record<ProfileKey, unknown>> = {
    processes: layout.processes,
    ...Object.fromEntries(PROCESS_FIELDS.map((field) => [`fields.${field}`, fields[field]])),
    endedStates: !fields.state || Object.values(states).some((state) => profile.endedStates.includes(state)),
    syscallTable: layout.syscalls.length,
    execCall: layout.syscalls.length === 0 || layout.syscalls.includes(profile.execCall),
    freeFrames: layout.freeFrames,
  };
  return { profile, layout, gaps: (Object.keys(found) as ProfileKey[]).filter((key) => !found[key]) };
}

/** How far a profile gets, even if not to a layout. */
function scoreOf({ profile, layout, gaps }: Fit, kernel: DebugImage): number {
  if (layout) return 100 - gaps.length;
  const hasTables = [arrayAt(kernel, profile.processes), kernel.symbolNamed(profile.syscallTable)].filter(
    Boolean,
  ).length;
  return hasTables + ["cpus", "currentProcess", "fields.pid"].indexOf(gaps[0]);
}

/**
 * Resolves the profile that fits a kernel best, with a warning for each name that it lacks. There is no layout for a kernel
 * that fits none or has no DWARF, unless the user gave a profile: then that is an error.
 */
export function resolveLayout(
  kernel: DebugImage | undefined,
  changes?: ProfileChanges,
): { layout: KernelLayout | undefined; warnings: string[] } {
  if (!kernel?.hasDwarf) {
    if (changes) throw new BadInput("a profile needs the kernel's DWARF debug information. Build it with -ggdb.");
    return { layout: undefined, warnings: [] };
  }
  let best: Fit | undefined;
  for (const profile of profilesWith(changes ?? {}, architectureOfFile(kernel.bytes).name)) {
    const fit = fitOf(kernel, profile);
    if (!best || scoreOf(fit, kernel) > scoreOf(best, kernel)) best = fit;
    if (fit.gaps.length === 0) break;
  }
  const { profile, layout, gaps } = best as Fit;
  const warnings = gaps.map((key) => describeGap(key, profile));
  if (changes && !layout) throw new BadInput(warnings[0]);
  return { layout, warnings };
}
