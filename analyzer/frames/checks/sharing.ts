/** Pages that become writable when they should not: a shared one in a fault's handler, or a child's at a fork. */

import { FOR_USER, MAY_WRITE } from "../../../emulator/core/inspector.js";
import type { IncidentLog } from "../incidents.js";
import { isLive } from "../ownership.js";
import type { FramePass } from "../pass.js";
import type { Act, FrameCheck, Mapping, Resumption, Visit } from "../records.js";
import type { MappingEvidence } from "./mappings.js";

export class SharingCheck implements FrameCheck {
  private readonly opened = new WeakMap<Visit, { mapping: Mapping; made: Act }>();
  /** The copies of pages that a system call had protected in the parent. */
  private readonly protections = new WeakMap<Mapping, Act>();

  constructor(
    private readonly pass: FramePass,
    private readonly log: IncidentLog<MappingEvidence>,
  ) {}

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
