/** Accesses that go through a TLB entry which the page table no longer holds. */

import type { Inspector } from "../../../emulator/core/inspector.js";
import type { MemoryAccess } from "../../../emulator/core/memory/watches.js";
import { PAGE_SIZE, type Step, type u32, type VirtualAddress } from "../../../emulator/core/types.js";
import { frameAddress, PTE_PRESENT, PTE_USER, PTE_WRITABLE } from "../../../emulator/x86/cpu/page-table.js";
import { CR0, CR0_WP } from "../../../emulator/x86/cpu/registers.js";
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
  const needs = (isUser ? PTE_USER : 0) | (write && (isUser || view.words()[CR0] & CR0_WP) ? PTE_WRITABLE : 0);
  return needs & ~walk.flags ? "protected" : undefined;
}

export class TranslationCheck implements FrameCheck {
  /** By CPU, the pages whose TLB entries are stale, each with the end of its watch. */
  private readonly watched: Map<VirtualAddress, () => void>[];

  constructor(
    private readonly pass: FramePass,
    private readonly log: IncidentLog<TranslationEvidence>,
  ) {
    this.watched = Array.from({ length: pass.machine.cpuCount }, () => new Map());
  }

  entryWritten(space: Space, page: VirtualAddress, entry: u32, changed: Act): void {
    const old = space.pages.get(page);
    if (!old) return;
    const isMoved = frameAddress(entry) !== old.frame.address;
    const revoked = old.entry & ~entry & (PTE_PRESENT | PTE_WRITABLE | PTE_USER);
    if (!isMoved && !revoked) return;
    const on = isMoved || revoked !== PTE_WRITABLE ? "access" : "write";
    for (const [cpu, watched] of this.watched.entries()) {
      const view = this.pass.machine.inspect(cpu);
      if (view.root !== space.root || !view.tlbEntry(page)) continue;
      const hit = (access: MemoryAccess): void => {
        if (this.pass.machine.cpu === cpu) this.judge(view, access, page, changed, old.frame);
      };
      watched.get(page)?.();
      watched.set(page, this.pass.watch({ space: "virtual", address: page, length: PAGE_SIZE, on, hit }));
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
      const evidence = { reason, changed, frame, access, accessStep: this.pass.machine.step, cpu };
      const isOthers = frame.isFree || frame.mappings.size > (reason === "protected" ? 1 : 0);
      this.log.add(evidence, changed, { corrupts: access.write && isOthers });
    }
    const cached = view.tlbEntry(page);
    const { physical, flags } = view.walk(page);
    const isStillStale = cached && (cached.physical !== physical || cached.flags & ~flags & (PTE_USER | PTE_WRITABLE));
    if (isStillStale && !reason) return;
    this.watched[cpu].get(page)?.();
    this.watched[cpu].delete(page);
  }
}
