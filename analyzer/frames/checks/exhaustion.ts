/** What becomes of an allocation that fails. */
import { PAGE_SIZE, type Step, type VirtualAddress } from "../../../emulator/core/types.js";
import { pageOf } from "../../evidence/entry-writes.js";
import type { IncidentLog } from "../incidents.js";
import type { FramePass } from "../pass.js";
import type { Act, Frame, FrameCheck, Mapping, PageFault, Resumption, Space, Visit } from "../records.js";

/** A process grew. The counts are of pages, just after it did. */
export interface Growth {
  resumption: Resumption;
  from: number;
  to: number;
  /** Below the size of some process, and not yet mapped. */
  promised: number;
  free: number;
}

export type ExhaustionEvidence = { failed: Act } & (
  | { reason: "unchecked"; how: "written" | "mapped"; step: Step }
  | { reason: "overcommit"; fault: PageFault; faultStep: Step; growth: Growth | undefined; promised: number }
  | { reason: "fatal" }
);

function pagesIn(size: number): number {
  return Math.ceil(size / PAGE_SIZE);
}

export class ExhaustionCheck implements FrameCheck {
  /** In address order, the latest growths to have promised each page. */
  private readonly growths = new WeakMap<Space, Growth[]>();
  /** The visits in which an allocation has failed, with the latest failure. */
  private readonly starved = new Map<Visit, { failed: Act; promised: number }>();
  /** How many pages an address space began with above its size, as a trampoline and a trap frame are. */
  private readonly fixtures = new WeakMap<Space, number>();
  private unwatch: (() => void) | undefined;

  constructor(
    private readonly pass: FramePass,
    private readonly log: IncidentLog<ExhaustionEvidence>,
  ) {}

  allocationFailed(failed: Act): void {
    if (!failed.visit) return;
    this.starved.set(failed.visit, { failed, promised: this.promisedPages() });
    // The null pointer is the program's own first byte, so a store through it need not fault.
    const hit = (): void => this.checkUse(this.pass.actNow(), "written");
    this.unwatch ??= this.pass.attachment.watch({ space: "virtual", address: 0, length: 1, on: "write", hit });
  }

  allocated({ allocated }: Frame): void {
    if (allocated?.visit) this.starved.delete(allocated.visit);
  }

  entered({ fault, outer, step }: Visit): void {
    if (fault && fault.address < PAGE_SIZE) this.checkUse({ step, visit: outer }, "written");
  }

  mapped({ frame, made }: Mapping): void {
    if (this.pass.memory.isNullFrame(frame.address)) this.checkUse(made, "mapped");
  }

  faultUnserved(visit: Visit, fault: PageFault): void {
    const starved = this.starved.get(visit);
    if (!starved) return;
    const growth = this.growthOver(fault.space, fault.address);
    this.log.add({ reason: "overcommit", ...starved, fault, faultStep: visit.step, growth }, starved.failed);
  }

  resumed(resumption: Resumption): void {
    const { space, size, oldSize, exposed } = resumption;
    if (size !== undefined && oldSize === undefined)
      this.fixtures.set(space, exposed.filter(({ address }) => address >= size).length);
    if (size !== undefined && oldSize !== undefined && pagesIn(size) > pagesIn(oldSize)) {
      const growths = this.growths.get(space) ?? [];
      this.growths.set(space, growths);
      while (growths.length > 0 && pagesIn(growths[growths.length - 1].from) >= pagesIn(oldSize)) growths.pop();
      growths.push({
        resumption,
        from: oldSize,
        to: size,
        promised: this.promisedPages(),
        free: this.pass.model.freeCount,
      });
    }
    if (!this.unwatch) return;
    for (const visit of this.starved.keys())
      if (visit.isOver || !this.pass.visits.of(visit.pid)) this.starved.delete(visit);
    if (this.starved.size > 0) return;
    this.unwatch();
    this.unwatch = undefined;
  }

  finished(): void {
    const panic = this.pass.inquiry.failures.find(({ kind }) => kind === "panic");
    const visit = this.pass.visits.of(panic?.pid);
    const starved = visit && this.starved.get(visit);
    if (starved) this.log.add({ reason: "fatal", failed: starved.failed }, starved.failed);
  }

  private checkUse({ step, visit }: Pick<Act, "step" | "visit">, how: "written" | "mapped"): void {
    const failed = visit && this.starved.get(visit)?.failed;
    if (failed) this.log.add({ reason: "unchecked", failed, how, step }, failed, { corrupts: true });
  }

  private growthOver(space: Space, address: VirtualAddress): Growth | undefined {
    const page = pageOf(address);
    return this.growths.get(space)?.findLast(({ from, to }) => page >= from && page < to);
  }

  private promisedPages(): number {
    let promised = 0;
    for (const space of this.pass.model.spaces.values())
      promised += Math.max(pagesIn(space.size ?? 0) + (this.fixtures.get(space) ?? 0) - space.pages.size, 0);
    return promised;
  }
}
