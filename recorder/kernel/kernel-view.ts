import type { Segment } from "../../debuginfo/index.js";
import type { Inspector } from "../../emulator/core/inspector.js";
import type { PhysicalAddress, VirtualAddress } from "../../emulator/core/types.js";
import { headsOf, type KernelLayout } from "./kernel-layout.js";
import type { ProcessField } from "./profiles.js";

const MAX_NAME_LENGTH = 64;
export const MAX_PROCESSES = 4096;

/** A process record as it is now. A field that the kernel lacks is undefined. */
export interface ProcessInfo {
  record: VirtualAddress;
  pid: number;
  parent: number | undefined;
  name: string | undefined;
  /** Bytes of user memory that the kernel has promised, from address 0. */
  size: number | undefined;
  /** The kernel's own pointers. */
  directory: VirtualAddress | undefined;
  kernelStack: VirtualAddress | undefined;
  channel: VirtualAddress | undefined;
  state: string | undefined;
}

/** A field of eight bytes is signed, as 64-bit addresses are. */
function numberAt(view: Inspector, address: PhysicalAddress, size: number): number | undefined {
  if (size === 4 && address % 4 === 0) return view.physicalWord(address);
  if (size === 8 && address % 8 === 0)
    return (view.physicalWord(address + 4) | 0) * 2 ** 32 + view.physicalWord(address);
  return view.isRam(address) ? Number(BigInt.asIntN(64, view.physicalValue(address, Math.min(size, 8)))) : undefined;
}

/** A kernel that maps RAM one to one may be on a table that does not, as it is in a trampoline. */
function frameAt(view: Inspector, pointer: VirtualAddress): PhysicalAddress | undefined {
  return view.isRam(pointer) ? pointer : view.translate(pointer);
}

/** Reads a kernel's own bookkeeping through its layout. Without a layout there are no processes. */
export class KernelView {
  constructor(
    readonly layout: KernelLayout | undefined,
    private readonly segments: readonly Segment[],
  ) {}

  /** Where an address in the kernel's image was loaded, which holds whatever the page tables say. */
  loadAddress(address: VirtualAddress): PhysicalAddress | undefined {
    for (let index = 0; index < this.segments.length; index++) {
      const { virtualAddress, physicalAddress, memorySize } = this.segments[index];
      if (address >= virtualAddress && address < virtualAddress + memorySize)
        return address - virtualAddress + physicalAddress;
    }
    return undefined;
  }

  /** Where a CPU's pointer to its running process is. */
  currentProcessSlot(cpu: number): PhysicalAddress | undefined {
    const slots = this.layout?.currentProcess;
    return slots && cpu < slots.length ? this.loadAddress(slots.address + cpu * slots.stride) : undefined;
  }

  currentRecord(view: Inspector): VirtualAddress | undefined {
    const slot = this.currentProcessSlot(view.cpu);
    return (slot !== undefined && numberAt(view, slot, this.layout?.pointerSize ?? 4)) || undefined;
  }

  currentPid(view: Inspector): number | undefined {
    const record = this.currentRecord(view);
    return record === undefined ? undefined : this.field(view, record, "pid");
  }

  /** The table of a CPU's running process, for a machine whose kernels run on one of their own. */
  readonly findUserRoot = (view: Inspector): PhysicalAddress | undefined => {
    const record = this.currentRecord(view);
    const table = record === undefined ? undefined : this.field(view, record, "directory");
    return table ? frameAt(view, table) : undefined;
  };

  /** Whether the allocator is known to have fewer frames than this. */
  hasFewerFrames(view: Inspector, than: number): boolean {
    const { freeFrames, pointerSize = 4 } = this.layout ?? {};
    if (!freeFrames) return false;
    if (freeFrames.kind === "stack") {
      const count = this.loadAddress(freeFrames.count);
      return count !== undefined && view.physicalWord(count) < than;
    }
    let found = 0;
    for (const head of headsOf(freeFrames)) {
      for (let link = this.loadAddress(head); found < than; found++) {
        const next = link === undefined ? undefined : numberAt(view, link, pointerSize);
        if (next === undefined) return false;
        if (next === 0) break;
        link = frameAt(view, next);
      }
    }
    return found < than;
  }

  currentProcess(view: Inspector): ProcessInfo | undefined {
    const record = this.currentRecord(view);
    return record === undefined ? undefined : this.process(view, record);
  }

  /** The records in use: those whose state is not the first of its kind. */
  processes(view: Inspector): ProcessInfo[] {
    const table = this.layout?.processes;
    if (!table) return [];
    return Array.from(
      { length: Math.min(table.length, MAX_PROCESSES) },
      (_, index) => table.address + index * table.stride,
    )
      .filter((record) => this.field(view, record, "state") ?? this.field(view, record, "pid"))
      .map((record) => this.process(view, record));
  }

  process(view: Inspector, record: VirtualAddress): ProcessInfo {
    const field = (name: ProcessField): number | undefined => this.field(view, record, name);
    const parent = field("parent");
    const state = field("state");
    return {
      record,
      pid: field("pid") ?? 0,
      parent: parent ? this.field(view, parent, "pid") : undefined,
      name: this.name(view, record),
      size: field("size"),
      directory: field("directory"),
      kernelStack: field("kernelStack"),
      channel: field("channel"),
      state: state === undefined ? undefined : (this.layout?.states[state] ?? String(state)),
    };
  }

  hasEnded({ state }: ProcessInfo): boolean {
    if (state === undefined || !this.layout) return false;
    return state === (this.layout.states[0] ?? "0") || this.layout.definition.endedStates.includes(state);
  }

  fieldAddress(view: Inspector, record: VirtualAddress, name: ProcessField): PhysicalAddress | undefined {
    const field = this.layout?.fields[name];
    if (!field) return undefined;
    const address = record + field.offset;
    return this.loadAddress(address) ?? view.translate(address) ?? (view.isRam(address) ? address : undefined);
  }

  field(view: Inspector, record: VirtualAddress, name: ProcessField): number | undefined {
    const address = this.fieldAddress(view, record, name);
    return address === undefined ? undefined : numberAt(view, address, this.layout?.fields[name]?.size ?? 4);
  }

  private name(view: Inspector, record: VirtualAddress): string | undefined {
    const address = this.fieldAddress(view, record, "name");
    const size = Math.min(this.layout?.fields.name?.size ?? 0, MAX_NAME_LENGTH);
    const bytes = address === undefined ? undefined : view.readPhysical(address, size);
    return bytes && Buffer.from(bytes).toString().split("\0")[0];
  }
}
