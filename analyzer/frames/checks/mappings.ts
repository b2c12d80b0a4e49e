/** Entries that map the wrong frame, the wrong page or with the wrong permissions. */

import { FOR_USER, MAY_WRITE, type Rights } from "../../../emulator/core/inspector.js";
import { PAGE_SIZE, type Step, type VirtualAddress } from "../../../emulator/core/types.js";
import { pageOf } from "../../evidence/entry-writes.js";
import type { IncidentLog } from "../incidents.js";
import type { FramePass } from "../pass.js";
import type { Act, FrameCheck, Mapping, PageFault, Resumption, Space, Table, Visit } from "../records.js";

const USER_WRITABLE = FOR_USER | MAY_WRITE;
/** A fault this far below the stack pointer may be a stack that grows. */
const STACK_REACH = 16 * PAGE_SIZE;

export type WrongFrame = "outside-ram" | "kernel-image" | "free" | "page-table" | "overrun" | "aliased";

export type MappingEvidence =
  | { reason: "wrong-frame"; why: WrongFrame; mapping: Mapping }
  | { reason: "overwritten"; made: Act; address: VirtualAddress; old: Act; isTable: boolean }
  | { reason: "kernel-open"; made: Act; address: VirtualAddress }
  | { reason: "outside-process"; mapping: Mapping; size: number }
  | { reason: "wrong-page"; mapping: Mapping; fault: PageFault; faultStep: Step }
  | {
      reason: "permission";
      made: Act;
      entry: bigint;
      lacks: Rights;
      isTable: boolean;
      fault: PageFault;
      faultStep: Step;
    }
  | { reason: "still-shared"; mapping: Mapping; made: Act }
  | { reason: "written-through"; mapping: Mapping; address: VirtualAddress; made: Act }
  | { reason: "more-rights"; mapping: Mapping; protection: Act }
  | { reason: "half-shared"; writable: Mapping; readOnly: Mapping; made: Act };

/** Whether the frame had just been allocated, by the same system call or fault. */
function isFresh({ frame, made }: Mapping): boolean {
  return made.visit !== undefined && frame.allocated?.visit === made.visit;
}

function isBelowSize({ address, space }: Mapping): boolean {
  return address < (space.size ?? 0);
}

/** Whether a mapping loop has gone on past the one frame that it was given. */
export function isOverrun(mapping: Mapping): boolean {
  const { space, address, frame, made } = mapping;
  const before = space.pages.get(address - PAGE_SIZE);
  if (!before || before.frame.address + PAGE_SIZE !== frame.address || !isFresh(before)) return false;
  if (before.made.visit !== made.visit || before.made.pc !== made.pc) return false;
  if (isFresh(mapping) && !frame.table && frame.mappings.size === 1) return false;
  // Fork may copy one page and share the next.
  return ![...frame.mappings].some((other) => other !== mapping && other.address === address);
}

/** Whether a free frame is mapped by the work that freed it, or where it was before: a pointer has outlived it. */
export function isRevived({ frame, made, address }: Mapping): boolean {
  if (!frame.freed) return false;
  const former = [frame.lastMapping, ...frame.mappings].filter((other) => other && other.made !== made);
  return frame.freed.visit === made.visit || former.some((other) => other?.address === address);
}

export class MappingCheck implements FrameCheck {
  /** The permissions that a fork dropped from a copied entry. */
  private readonly dropped = new WeakMap<Mapping, Rights>();
  /** An entry that a handler wrote for its page without the present bit. */
  private readonly absentEntries = new WeakMap<PageFault, { made: Act; entry: bigint }>();
  private readonly largestSizes = new WeakMap<Space, number>();
  /** The stores with which a handler has mapped a writable page of the heap. Where one maps a read-only page, it chose to. */
  private readonly grantors = new Set<VirtualAddress>();

  constructor(
    private readonly pass: FramePass,
    private readonly log: IncidentLog<MappingEvidence>,
  ) {}

  entryWritten(_: Space, address: VirtualAddress, entry: bigint, made: Act): void {
    const fault = made.visit?.fault;
    if (!fault || entry === 0n || address !== pageOf(fault.address)) return;
    if (this.pass.inquiry.trace.arch.paging.decode(entry, 1).kind === "absent")
      this.absentEntries.set(fault, { made, entry });
  }

  mapped(mapping: Mapping, replaced: Mapping | undefined): void {
    const { made, address } = mapping;
    if (made.visit?.fault && mapping.rights & MAY_WRITE && isBelowSize(mapping)) this.grantors.add(made.pc);
    const why = this.whyWrong(mapping);
    if (why) this.log.add({ reason: "wrong-frame", why, mapping }, made, { corrupts: true });
    // Replacing a read-only page is what copy-on-write does, perhaps after raising its rights, and a system call may be asked to replace one.
    else if (
      replaced &&
      (replaced.rights & USER_WRITABLE) === USER_WRITABLE &&
      made.visit?.fault &&
      replaced.changed?.visit !== made.visit
    )
      this.log.add({ reason: "overwritten", made, address, old: replaced.made, isTable: false }, made, {
        corrupts: true,
      });
    const root = this.pass.timeline.view(made.cpu).userRoot;
    const original =
      root === mapping.space.root ? undefined : this.pass.model.spaces.get(root ?? 0)?.pages.get(address);
    const dropped = original ? original.rights & ~mapping.rights & USER_WRITABLE : 0;
    if (dropped) this.dropped.set(mapping, dropped);
  }

  kernelPageOpened(address: VirtualAddress, made: Act): void {
    this.log.add({ reason: "kernel-open", made, address }, made);
  }

  tableLinked(table: Table, replaced: Table | undefined): void {
    const { linked: made, space } = table;
    if (!replaced || replaced.frame.isFree || !made.visit?.fault) return;
    const lost = [...space.pages.values()].find((page) =>
      this.pass.model.tablesOver(space, page.address).includes(table),
    );
    if (!lost) return;
    const evidence = { reason: "overwritten", made, address: lost.address, old: lost.made, isTable: true } as const;
    this.log.add(evidence, made, { corrupts: true });
  }

  faultUnserved({ step: faultStep, pid }: Visit, fault: PageFault): void {
    if (fault.wasStarved) return;
    const page = fault.space.pages.get(pageOf(fault.address));
    const tables = this.pass.model.tablesOver(fault.space, fault.address);
    const table = tables.find((link) => link && fault.needs & ~link.rights) ?? tables.at(-1);
    const blame = (made: Act, { entry, rights }: Pick<Mapping, "entry" | "rights">, isTable: boolean): void => {
      const lacks = fault.needs & ~rights;
      this.log.add({ reason: "permission", made, entry, lacks, isTable, fault, faultStep }, made, { pid });
    };
    const absent = this.absentEntries.get(fault);
    if (page && fault.needs & ~page.rights) {
      if (this.isMeantToAllow(page, fault, pid)) blame(page.changed ?? page.made, page, false);
    } else if (page && table) {
      blame(table.linked, table, true);
    } else if (absent) {
      blame(absent.made, { entry: absent.entry, rights: 0 }, false);
    } else if (fault.mapped.length > 0 && !fault.mapped.some(({ removed }) => removed)) {
      const [mapping] = fault.mapped;
      this.log.add({ reason: "wrong-page", mapping, fault, faultStep }, mapping.made, { corrupts: true });
    }
  }

  resumed(resumption: Resumption): void {
    const { space, size, oldSize, exposed, pid } = resumption;
    if (size === undefined) return;
    if (size !== oldSize) this.largestSizes.set(space, Math.max(this.largestSizes.get(space) ?? 0, size));
    for (const mapping of exposed) {
      if (mapping.address >= size && this.isStray(mapping, size, resumption))
        this.log.add({ reason: "outside-process", mapping, size }, mapping.made);
      const maker = mapping.made.visit?.pid;
      if (oldSize === undefined && maker !== undefined && maker !== pid) this.checkSharing(mapping);
    }
  }

  private whyWrong(mapping: Mapping): WrongFrame | undefined {
    const { frame, rights, space, made } = mapping;
    const isOpen = (rights & USER_WRITABLE) === USER_WRITABLE;
    const { timeline, memory } = this.pass;
    if (timeline.trace.arch.machines.isDevice(frame.address)) return undefined;
    if (!timeline.view().isRam(frame.address)) return "outside-ram";
    if (frame.address < memory.end) return isOpen && made.visit?.fault ? "kernel-image" : undefined;
    if (!this.pass.pool) return undefined;
    if (isOverrun(mapping)) return "overrun";
    if (frame.isFree) return isRevived(mapping) ? undefined : "free";
    if (!isOpen) return undefined;
    if (frame.table || frame.directoryOf) return "page-table";
    // A system call may be asked for a second view of a frame, but two pages of the heap never share one.
    const isHeap = made.visit?.fault ? mapping.address < (space.size ?? 0) : isFresh(mapping);
    if (!isHeap || frame.mappings.size === 1) return undefined;
    return [...frame.mappings].some((other) => other !== mapping && other.space === space) ? "aliased" : undefined;
  }

  /** Guard pages, protected pages and read-only code deny an access on purpose. */
  private isMeantToAllow(page: Mapping, fault: PageFault, pid: number): boolean {
    const { space, address, changed, made } = page;
    const lacks = fault.needs & ~page.rights;
    const served = (changed ?? made).visit?.fault;
    const isHeap = address >= (space.firstSize ?? 0) && isBelowSize(page);
    if (served && !changed && lacks === MAY_WRITE && isBelowSize(page) && this.grantors.has(made.pc)) return false;
    if (served && pageOf(served.address) === address && served.needs & lacks) return true;
    if (changed) return false;
    if (made.visit && made.visit.pid !== pid) return ((this.dropped.get(page) ?? 0) & lacks) !== 0;
    // A read-only page that shares its frame waits for a copy, and whoever does not make one is at fault.
    if (lacks === MAY_WRITE) return isHeap && isFresh(page);
    return isHeap || ![...space.pages.values()].some(({ rights }) => rights & FOR_USER);
  }

  /** A kernel may keep a stack, or regions that a system call hands out, above the size of a process. */
  private isStray(mapping: Mapping, size: number, { pid, space, step }: Resumption): boolean {
    const { address, made } = mapping;
    if (!made.visit || !isFresh(mapping) || made.visit.pid !== pid) return false;
    if (!made.visit.fault && address >= size + PAGE_SIZE) return false;
    const stackPointer = this.pass.timeline.view().stackPointer;
    if (stackPointer >= size && address + STACK_REACH >= stackPointer) return false;
    const granted = this.pass.inquiry.trace.get(
      `SELECT 1 FROM syscalls WHERE step < @step AND result % ${PAGE_SIZE} = 0
       AND result > @largest AND result <= @address AND @address < result + max(arg0, arg1, arg2) LIMIT 1`,
      { step, address, largest: this.largestSizes.get(space) ?? size },
    );
    return granted === undefined;
  }

  /** After a fork, a shared frame is writable on both sides or on neither. */
  private checkSharing(child: Mapping): void {
    const { frame, made, address } = child;
    if (frame.mappings.size === 1 || child.changed) return;
    const parent = [...this.pass.model.spaces.values()].find(({ pid }) => pid === made.visit?.pid)?.pages.get(address);
    if (parent?.frame !== frame || !((parent.rights ^ child.rights) & MAY_WRITE)) return;
    if ((parent.changed ?? parent.made).visit !== made.visit && (parent.changed ?? parent.made).step > made.step)
      return;
    const [writable, readOnly] = parent.rights & MAY_WRITE ? [parent, child] : [child, parent];
    this.log.add({ reason: "half-shared", writable, readOnly, made }, made, { corrupts: true });
  }
}
