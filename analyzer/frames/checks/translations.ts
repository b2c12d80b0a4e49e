/** Accesses that go through a TLB entry which the page table no longer holds. */

import type { Inspector } from "../../../emulator/core/inspector.js";
import { FOR_USER, MAY_WRITE } from "../../../emulator/core/inspector.js";
import type { MemoryAccess } from "../../../emulator/core/memory/watches.js";
import { PAGE_SIZE, type Step, type VirtualAddress } from "../../../emulator/core/types.js";
import type { IncidentLog } from "../incidents.js";
import type { FramePass } from "../pass.js";
import type { Act, Frame, FrameCheck, Space } from "../records.js";

export type Staleness = "unmapped" | "moved" | "protected";

export interface TranslationEvidence {
  reason: Staleness;
  /** The store that made the TLB's entry stale. */
  changed: Act;
  frame: Frame;
  access: MemoryAccess;
  accessStep: Step;
  cpu: number;
}

/** How the tables disagree with an access that the CPU has just let through. */
function stalenessOf(view: Inspector, { virtual, physical, write }: MemoryAccess): Staleness | undefined {
  const walk = view.walk(virtual);
  if (walk.physical === undefined) return "unmapped";
  if (walk.physical !== physical) return "moved";
  const isUser = view.mode === "user";
  const needs = (isUser ? FOR_USER : 0) | (write && (isUser || view.protectsFromKernel) ? MAY_WRITE : 0);
  return needs & ~walk.rights ? "protected" : undefined;
}

export class TranslationCheck implements FrameCheck {
  /** By CPU, the pages whose TLB entries are stale, each with the end of its watch. */
  private readonly watched: Map<VirtualAddress, () => void>[];

  constructor(
    private readonly pass: FramePass,
    private readonly log: IncidentLog<TranslationEvidence>,
  ) {
    this.watched = pass.views().map(() => new Map());
  }

  entryWritten(space: Space, page: VirtualAddress, value: bigint, changed: Act): void {
    const old = space.pages.get(page);
    if (!old) return;
    const entry = this.pass.inquiry.trace.arch.paging.decode(value, 1);
    const isMoved = entry.kind === "absent" || entry.frame !== old.frame.address;
    const revoked = entry.kind === "absent" ? old.rights : old.rights & ~entry.rights;
    if (!isMoved && !revoked) return;
    const on = isMoved || revoked !== MAY_WRITE ? "access" : "write";
    for (const [cpu, watched] of this.watched.entries()) {
      const view = this.pass.timeline.view(cpu);
      if (view.root !== space.root || !view.tlbEntry(page)) continue;
      const hit = (access: MemoryAccess): void => {
        if (this.pass.timeline.cpu === cpu) this.judge(view, access, page, changed, old.frame);
      };
      watched.get(page)?.();
      watched.set(page, this.pass.attachment.watch({ space: "virtual", address: page, length: PAGE_SIZE, on, hit }));
    }
  }

  rootLoaded(cpu: number): void {
    for (const stop of this.watched[cpu].values()) stop();
    this.watched[cpu].clear();
  }

  private judge(view: Inspector, access: MemoryAccess, page: VirtualAddress, changed: Act, frame: Frame): void {
    const { cpu } = view;
    // Another CPU cannot be told at once. It has until the work that changed the entry is done.
    if (cpu !== changed.cpu && changed.visit?.isOver === false) return;
    const reason = stalenessOf(view, access);
    if (reason) {
      const evidence = { reason, changed, frame, access, accessStep: this.pass.timeline.step, cpu };
      const isOthers = frame.isFree || frame.mappings.size > (reason === "protected" ? 1 : 0);
      this.log.add(evidence, changed, { corrupts: access.write && isOthers });
    }
    const cached = view.tlbEntry(page);
    const { physical, rights } = view.walk(page);
    const isStillStale = cached && (cached.physical !== physical || cached.rights & ~rights);
    if (isStillStale && !reason) return;
    this.watched[cpu].get(page)?.();
    this.watched[cpu].delete(page);
  }
}
