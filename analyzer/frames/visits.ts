import { factsOf, type TrapSet } from "../../arch/traps.js";
import type { Inspector } from "../../emulator/core/inspector.js";
import { FOR_USER, MAY_READ, MAY_WRITE } from "../../emulator/core/inspector.js";
import type { Trap } from "../../emulator/core/trap.js";
import type { Step } from "../../emulator/core/types.js";
import { type KernelView, MAX_PROCESSES } from "../../recorder/kernel/kernel-view.js";
import { pageOf } from "../evidence/entry-writes.js";
import { isLive, type Ownership } from "./ownership.js";
import type { PageFault, Visit } from "./records.js";

/** A process never returns from its last visit. The dead are looked for once this many more visits are open. */
const VISITS_PER_SWEEP = 256;

function isServed(model: Ownership, { space, address, needs, wasPresent }: PageFault): boolean {
  let granted = space.pages.get(pageOf(address))?.rights ?? 0;
  for (const table of model.tablesOver(space, address)) granted &= table?.rights ?? MAY_READ;
  // A handler may map an absent page read-only, and leave the write to a second fault.
  const wanted = wasPresent ? needs : needs & ~MAY_WRITE;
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
    private readonly traps: TrapSet,
  ) {}

  of(pid: number | null | undefined): Visit | undefined {
    return typeof pid === "number" ? this.open.get(pid) : undefined;
  }

  enter(trap: Trap, view: Inspector, step: Step): void {
    const { source, vector, frame } = trap;
    const pid = source === "external" ? undefined : this.kernel.currentPid(view);
    if (pid === undefined || frame === undefined || view.userRoot === undefined) return;
    const what = this.traps.describe(factsOf(trap, view));
    const fault =
      what.kind === "page-fault"
        ? {
            address: what.address,
            space: this.model.spaceAt(view.root ?? view.userRoot),
            needs: MAY_READ | (what.access === "write" ? MAY_WRITE : 0) | (what.mode === "user" ? FOR_USER : 0),
            wasPresent: what.wasPresent,
            mapped: [],
            wasStarved: false,
          }
        : undefined;
    const purpose = source === "software" ? `call ${this.traps.callNumber(view)}` : `exception ${vector}`;
    const visit = { step, pid, purpose, trapFrame: frame, fault, outer: this.open.get(pid), isOver: false };
    if (this.open.size >= this.sweepAt) this.forgetDead(view);
    this.open.set(pid, visit);
    for (const check of this.model.checks) check.entered?.(visit);
  }

  leave(trapFrame: number, view: Inspector, step: Step): void {
    const { kernel, model } = this;
    const record = kernel.currentRecord(view);
    const pid = record === undefined ? undefined : kernel.field(view, record, "pid");
    if (record === undefined || pid === undefined || view.userRoot === undefined) return;
    const innermost = this.open.get(pid);
    const visit = innermost?.trapFrame === trapFrame || view.mode === "user" ? innermost : undefined;
    if (visit) this.close(visit);
    if (view.mode !== "user") return;

    this.open.delete(pid);
    const space = model.spaceAt(view.userRoot);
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
    if (fault && !isServed(this.model, fault))
      for (const check of this.model.checks) check.faultUnserved?.(visit, fault);
  }
}
