/** Frames that outlive the part of a process, or the process, that they were for. */

import type { IncidentLog } from "../incidents.js";
import type { FramePass } from "../pass.js";
import { unreachableFrames } from "../reachability.js";
import type { Act, Frame, FrameCheck, Mapping, Resumption, Space } from "../records.js";

export type LeakEvidence =
  /** The size went down, and the pages above it stayed. */
  | { reason: "beyond-size"; resumption: Resumption; mapping: Mapping }
  /** Its entry was cleared or replaced. */
  | { reason: "unmapped"; frame: Frame; mapping: Mapping; removed: Act }
  /** The rest of its address space was freed. */
  | { reason: "skipped"; frame: Frame; space: Space; mapping: Mapping | undefined; freed: Act }
  /** A whole address space. `left` loaded its successor, or else freed the kernel stack of its process. */
  | { reason: "abandoned"; frame: Frame; successor: Space | undefined; left: Act }
  /** The kernel stack of a process whose address space was freed. */
  | { reason: "stack"; frame: Frame; freed: Act }
  | { reason: "unused"; frame: Frame; allocated: Act };

export class LeakCheck implements FrameCheck {
  /** Whether most frames have leaked, which is then why memory ran out. */
  isDrained = false;
  /** By pid, its kernel stack and its latest address space. */
  private readonly processes = new Map<number, { stack: Frame | undefined; space: Space }>();
  /** The address space that took another's place in its process, until that is freed: each would keep all later ones. */
  private readonly successors = new WeakMap<Space, Space>();
  private readonly stackOwners = new WeakMap<Frame, number>();
  private readonly firstLoads = new WeakMap<Space, Act>();

  constructor(
    private readonly pass: FramePass,
    private readonly log: IncidentLog<LeakEvidence>,
  ) {}

  rootLoaded(_: number, root: number): void {
    const space = this.pass.model.spaces.get(root);
    if (space && space.pid === undefined && !this.firstLoads.has(space)) this.firstLoads.set(space, this.pass.actNow());
  }

  freed(frame: Frame): void {
    if (frame.directoryOf) this.successors.delete(frame.directoryOf);
    this.forgetIfGone(this.stackOwners.get(frame) ?? frame.directoryOf?.pid);
  }

  /** A process that has left neither a stack nor an address space behind is never asked about, and a run can have millions. */
  private forgetIfGone(pid = -1): void {
    const known = this.processes.get(pid);
    if (!known || known.stack?.isFree === false) return;
    if (known.space.directory.isFree || (known.stack && known.space.pid !== pid)) this.processes.delete(pid);
  }

  resumed(resumption: Resumption): void {
    const { space, size, oldSize, pid, record, visit } = resumption;
    const known = this.processes.get(pid);
    if (resumption.oldPid !== pid) this.forgetIfGone(resumption.oldPid);
    // With no pool, nothing is ever seen to be freed, or to be lost.
    if (this.pass.pool && known?.space !== space) {
      const { timeline, memory, model, inquiry } = this.pass;
      const stack = memory.frameAt(inquiry.trace.kernel.field(timeline.view(), record, "kernelStack") ?? 0);
      if (known && !known.space.directory.isFree) this.successors.set(known.space, space);
      if (stack !== undefined) this.stackOwners.set(model.frameAt(stack), pid);
      this.processes.set(pid, { stack: stack === undefined ? undefined : model.frameAt(stack), space });
    }
    if (!visit || size === undefined || oldSize === undefined || size >= oldSize) return;
    // Threads that share an address space may each keep a size of their own.
    if (resumption.oldPid !== pid) return;
    const kept = [...space.pages.values()].filter(
      ({ address, frame }) => address >= size && address < oldSize && !frame.isFree,
    );
    if (kept.length === 0) return;
    const mapping = kept.reduce((lowest, other) => (other.address < lowest.address ? other : lowest));
    const cause = { step: visit.step, cpu: this.pass.timeline.cpu, pc: 0, visit };
    this.log.add({ reason: "beyond-size", resumption, mapping }, cause, { count: kept.length });
  }

  finished(): void {
    const lost = unreachableFrames(this.pass, (frame) => this.stackOwners.has(frame)).sort(
      (a, b) => (a.allocated?.step ?? 0) - (b.allocated?.step ?? 0),
    );
    const lostSet = new Set(lost);
    this.isDrained = lost.length > this.pass.model.capacity / 2;
    // A crash can take the kernel's pointers with it.
    const hasCrashed = this.pass.inquiry.failures.some(({ kind }) => kind !== "kill" && kind !== "failed");
    if (hasCrashed && !this.isDrained) return;
    for (const frame of lost) {
      const blamed = this.blame(frame, lostSet);
      if (blamed && blamed.cause.visit?.isOver !== false)
        this.log.add(blamed.evidence, blamed.cause, { pid: blamed.pid });
    }
  }

  private blame(frame: Frame, lost: Set<Frame>): { evidence: LeakEvidence; cause: Act; pid?: number } | undefined {
    const [live] = frame.mappings;
    const mapping = live ?? frame.lastMapping;
    const space = frame.directoryOf ?? frame.table?.space ?? mapping?.space;
    const { allocated } = frame;
    const owner = this.stackOwners.get(frame);
    const reaped = this.processes.get(owner ?? -1)?.space.directory.freed;
    if (reaped) return { evidence: { reason: "stack", frame, freed: reaped }, cause: reaped, pid: owner };
    if (!space) return allocated && { evidence: { reason: "unused", frame, allocated }, cause: allocated };
    const { pid, directory } = space;
    if (mapping?.removed) {
      const { removed } = mapping;
      return { evidence: { reason: "unmapped", frame, mapping, removed }, cause: removed, pid };
    }
    const isEmptied = [...space.pages.values()].every((page) => page.frame.isFree);
    const freed = directory.freed ?? (isEmptied ? lastFreeIn(space) : undefined);
    if (freed) return { evidence: { reason: "skipped", frame, space, mapping, freed }, cause: freed, pid };
    if (directory.allocated && !lost.has(directory) && this.pass.isHeld(space)) return undefined;
    const successor = this.successors.get(space);
    const left = successor ? this.firstLoads.get(successor) : this.processes.get(pid ?? -1)?.stack?.freed;
    if (left) return { evidence: { reason: "abandoned", frame, successor, left }, cause: left, pid };
    return allocated && { evidence: { reason: "unused", frame, allocated }, cause: allocated };
  }
}

/** The freeing of a table, in an address space whose directory was never freed. */
function lastFreeIn({ tables }: Space): Act | undefined {
  return [...tables.values()].findLast(({ frame }) => frame.freed)?.frame.freed;
}
