/** Pages that become writable when they should not: a shared one in a fault's handler, or a child's at a fork. */

import { FOR_USER, MAY_WRITE } from "../../../emulator/core/inspector.js";
import { PAGE_SIZE } from "../../../emulator/core/types.js";
import type { SyscallRow } from "../../../replay/rows.js";
import { pageOf } from "../../evidence/entry-writes.js";
import type { IncidentLog } from "../incidents.js";
import { isLive } from "../ownership.js";
import type { FramePass } from "../pass.js";
import type { Act, FrameCheck, Mapping, Resumption, Visit } from "../records.js";
import type { MappingEvidence } from "./mappings.js";

function isProtected(mapping: Mapping): boolean {
  return isLive(mapping) && !(mapping.rights & MAY_WRITE) && mapping.frame.mappings.size > 1;
}

export class SharingCheck implements FrameCheck {
  /** By pid, the ends of the watches on what its system call points to. */
  private readonly watches = new Map<number, (() => void)[]>();
  private readonly opened = new WeakMap<Visit, { mapping: Mapping; made: Act }>();
  /** The copies of pages that a system call had protected in the parent. */
  private readonly protections = new WeakMap<Mapping, Act>();

  constructor(
    private readonly pass: FramePass,
    private readonly log: IncidentLog<MappingEvidence>,
  ) {}

  /** A kernel with a table of its own stores to a program's frames directly, and meets no protection there. */
  entered(visit: Visit): void {
    const { inquiry, model, timeline, attachment } = this.pass;
    if (!inquiry.trace.arch.paging.kernelHasOwnRoot || inquiry.failures.every(({ isIntended }) => isIntended)) return;
    const space = model.spaces.get(timeline.view().userRoot ?? 0);
    const call = visit.fault
      ? undefined
      : inquiry.trace.get<SyscallRow>("SELECT * FROM syscalls WHERE step = ?", visit.step);
    // The first page stands for those that the call may free.
    const stops = [0, call?.arg0, call?.arg1, call?.arg2].flatMap((given) => {
      const address = given ?? 0;
      const mapping = space?.pages.get(pageOf(address));
      if (!mapping || !isProtected(mapping)) return [];
      const hit = (): void => {
        this.pass.catchUp(timeline.step);
        const made = this.pass.actNow();
        if (made.visit === visit && isProtected(mapping) && !mapping.frame.isFree)
          this.log.add({ reason: "written-through", mapping, address, made }, made, { corrupts: true });
      };
      const physical = mapping.frame.address + (address % PAGE_SIZE);
      return attachment.watch({ space: "physical", address: physical, length: 1, on: "write", hit });
    });
    this.stopWatching(visit.pid);
    if (stops.length > 0 && call?.return_step) this.watches.set(visit.pid, stops);
    else for (const stop of stops) stop();
  }

  private stopWatching(pid: number): void {
    for (const stop of this.watches.get(pid) ?? []) stop();
    this.watches.delete(pid);
  }

  madeWritable(mapping: Mapping, made: Act): void {
    if (made.visit?.fault && mapping.frame.mappings.size > 1) this.opened.set(made.visit, { mapping, made });
  }

  mapped(mapping: Mapping): void {
    const { made, rights, space, address } = mapping;
    if (!(rights & MAY_WRITE) || space.pid !== undefined) return;
    const { model, timeline } = this.pass;
    const original = model.spaces.get(timeline.view(made.cpu).userRoot ?? 0)?.pages.get(address);
    if (!original?.changed || (original.rights & (FOR_USER | MAY_WRITE)) !== FOR_USER) return;
    // A page that an earlier fork protected is only waiting for its copy.
    if (original.changed.visit?.purpose !== made.visit?.purpose) this.protections.set(mapping, original.changed);
  }

  resumed({ visit, exposed, oldPid, pid }: Resumption): void {
    this.stopWatching(pid);
    for (const mapping of oldPid === undefined ? exposed : []) {
      const protection = this.protections.get(mapping);
      if (protection && mapping.made.visit?.pid !== pid && mapping.rights & MAY_WRITE)
        this.log.add({ reason: "more-rights", mapping, protection }, mapping.made, { pid });
    }
    const { mapping, made } = (visit && this.opened.get(visit)) ?? {};
    if (!mapping || !made || !isLive(mapping)) return;
    const other = [...mapping.frame.mappings].find(
      ({ space, rights, address }) =>
        space !== mapping.space && address === mapping.address && !(rights & MAY_WRITE) && this.pass.isHeld(space),
    );
    // Another CPU may be half-way through making its own copy, or through taking that address space apart.
    if (other && this.pass.busyCpus() === 1 && !this.pass.visits.of(other.space.pid)?.fault)
      this.log.add({ reason: "still-shared", mapping, made }, made, { corrupts: true });
  }
}
