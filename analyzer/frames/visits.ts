import type { Inspector } from "../../emulator/core/inspector.js";
import type { Trap } from "../../emulator/core/trap.js";
import type { Step, VirtualAddress } from "../../emulator/core/types.js";
import { PAGE_FAULT, PAGE_FAULT_PRESENT, PAGE_FAULT_USER, PAGE_FAULT_WRITE } from "../../emulator/x86/cpu/fault.js";
import { combinePermissions, PTE_PRESENT, PTE_USER, PTE_WRITABLE } from "../../emulator/x86/cpu/page-table.js";
import { CR2, EAX } from "../../emulator/x86/cpu/registers.js";
import { type KernelView, MAX_PROCESSES } from "../../recorder/kernel/kernel-view.js";
import { pageOf } from "../evidence/entry-writes.js";
import { isLive, type Ownership, tableOver } from "./ownership.js";
import type { PageFault, Visit } from "./records.js";

/** A process never returns from its last visit. The dead are looked for once this many more visits are open. */
const VISITS_PER_SWEEP = 256;

function isServed({ space, address, needs, wasPresent }: PageFault): boolean {
  const entry = space.pages.get(pageOf(address))?.entry ?? 0;
  const granted = combinePermissions(tableOver(space, address)?.entry ?? 0, entry);
  // A handler may map an absent page read-only, and leave the write to a second fault.
  const wanted = wasPresent ? needs : needs & ~PTE_WRITABLE;
  return (granted & wanted) === wanted;
}

/** Follows each process into the kernel and out again, and tells the checks. */
export class Visits {
  /** The innermost visit of each process that is in the kernel. */
  private readonly open = new Map<number, Visit>();
  private sweepAt = VISITS_PER_SWEEP;

  constructor(
    private readonly model: Ownership,
    private readonly kernel: KernelView,
  ) {}

  of(pid: number | null | undefined): Visit | undefined {
    return typeof pid === "number" ? this.open.get(pid) : undefined;
  }

  enter({ source, vector, errorCode = 0, frame }: Trap, view: Inspector, step: Step): void {
    const pid = source === "external" ? undefined : this.kernel.currentPid(view);
    if (pid === undefined || frame === undefined || view.root === undefined) return;
    const words = view.words();
    const isPageFault = source === "exception" && vector === PAGE_FAULT;
    const fault = isPageFault
      ? {
          address: words[CR2] >>> 0,
          space: this.model.spaceAt(view.root),
          needs:
            PTE_PRESENT | (errorCode & PAGE_FAULT_WRITE && PTE_WRITABLE) | (errorCode & PAGE_FAULT_USER && PTE_USER),
          wasPresent: (errorCode & PAGE_FAULT_PRESENT) !== 0,
          mapped: [],
          wasStarved: false,
        }
      : undefined;
    const purpose = source === "software" ? `call ${words[EAX]}` : `exception ${vector}`;
    const visit = { step, pid, purpose, trapFrame: frame, fault, outer: this.open.get(pid), isOver: false };
    if (this.open.size >= this.sweepAt) this.forgetDead(view);
    this.open.set(pid, visit);
    for (const check of this.model.checks) check.entered?.(visit);
  }

  leave(trapFrame: VirtualAddress, view: Inspector, step: Step): void {
    const { kernel, model } = this;
    const record = kernel.currentRecord(view);
    const pid = record === undefined ? undefined : kernel.field(view, record, "pid");
    if (record === undefined || pid === undefined || view.root === undefined) return;
    const innermost = this.open.get(pid);
    const visit = innermost?.trapFrame === trapFrame || view.mode === "user" ? innermost : undefined;
    if (visit) this.close(visit);
    if (view.mode !== "user") return;

    this.open.delete(pid);
    const space = model.spaceAt(view.root);
    const size = kernel.field(view, record, "size");
    const { size: oldSize, pid: oldPid } = space;
    const exposed = space.unseen.filter(isLive);
    space.unseen = [];
    space.pid = pid;
    space.size = size;
    space.firstSize ??= size;
    const resumption = { step, pid, visit, space, size, oldPid, oldSize, record, exposed };
    for (const check of model.checks) check.resumed?.(resumption);
  }

  /** Ends the page faults of a process that will not return from them. */
  abandonFaults(pid: number | null | undefined): void {
    for (let visit = this.of(pid); visit?.fault; visit = visit.outer) this.close(visit);
  }

  private forgetDead(view: Inspector): void {
    const living = new Set(this.kernel.processes(view).map(({ pid }) => pid));
    // Where the table of processes cannot be read, the visits that began longest ago have to do.
    const isDead = (pid: number, index: number, { length }: number[]): boolean =>
      living.size > 0 ? !living.has(pid) : index < length - MAX_PROCESSES;
    for (const pid of [...this.open.keys()].filter(isDead)) this.open.delete(pid);
    this.sweepAt = this.open.size + VISITS_PER_SWEEP;
  }

  private close(visit: Visit): void {
    const { fault, outer, pid } = visit;
    visit.isOver = true;
    if (outer) this.open.set(pid, outer);
    else this.open.delete(pid);
    if (fault && !isServed(fault)) for (const check of this.model.checks) check.faultUnserved?.(visit, fault);
  }
}
