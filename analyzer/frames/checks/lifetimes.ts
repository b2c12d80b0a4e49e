/** Frames that are freed twice, or used after they were freed. */

import { addressIn } from "../../../arch/addresses.js";
import type { Architecture } from "../../../arch/architecture.js";
import type { Inspector } from "../../../emulator/core/inspector.js";
import { PAGE_SIZE, type PhysicalAddress, type Step, type VirtualAddress } from "../../../emulator/core/types.js";
import { pageOf } from "../../evidence/entry-writes.js";
import type { IncidentLog } from "../incidents.js";
import { isLinked, isLive } from "../ownership.js";
import type { FramePass } from "../pass.js";
import type { Act, Frame, FrameCheck, Mapping, Resumption, Space, Table, Visit } from "../records.js";
import { SAMPLE_OFFSETS, sampleOf } from "../samples.js";
import { isOverrun, isRevived } from "./mappings.js";

/** How many of the most recently freed frames are watched in the stretch before a crash, and how many in all. */
const RECENT_FRAMES = 96;
const MAX_WATCHED_FRAMES = 512;

export type FrameUse = "directory" | "table" | "stack";
export type Reuse = "mapped" | "loaded" | "read" | "written";

export type LifetimeEvidence = { frame: Frame; freed: Act } & (
  | { reason: "freed-twice"; first: Act | undefined }
  | { reason: "still-mapped"; mapping: Mapping; other: Mapping | undefined; resumed: Step }
  | { reason: "inside-size"; mapping: Mapping; size: number; resumed: Step }
  | { reason: "in-use"; use: FrameUse; cpu: number; isTeardown: boolean }
  | { reason: "reused"; how: Reuse; step: Step }
  | { reason: "changed"; address: PhysicalAddress; noticed: Step }
);

export type RaceEvidence = { reason: "race"; store: Act; rival: Act };

/** For a CPU at the entry of a function. */
function firstPointerOf(arch: Architecture, view: Inspector): VirtualAddress {
  const size = arch.elf.addressBytes;
  const [place] = arch.calls.argumentsAt(view, [size], undefined);
  if (place.kind === "register") return addressIn(arch, view.generalRegister(place.register));
  return (place.kind === "memory" && view.readNumber(place.address, size)) || 0;
}

export class LifetimeCheck implements FrameCheck {
  /** Entries whose frames have been freed. A kernel may clear them afterwards, until a program runs on them. */
  private readonly dangling = new WeakMap<Space, (Mapping | Table)[]>();
  /** The lowest page of its own process that a system call has freed. */
  private readonly lowestFreed = new WeakMap<Visit, Mapping>();
  /** The frames that a visit has freed, and that more than one entry has pointed to. */
  private readonly sharedFrames = new WeakMap<Visit, Set<Frame>>();
  private readonly samples = new Map<Frame, number[]>();
  private readonly unwatch = new Map<Frame, () => void>();
  /** The last entry into the kernel of a process that brought it down. */
  private readonly lastEntry: Step | undefined;
  private isLastStretch = false;
  private hasStackOverrun = false;
  /** The latest visit to have freed what a CPU was using. All that it frees counts as one mistake. */
  private lastUprooting: Visit | undefined;

  constructor(
    private readonly pass: FramePass,
    private readonly log: IncidentLog<LifetimeEvidence | RaceEvidence>,
  ) {
    const crash = pass.inquiry.failures.find(({ kind }) => kind === "panic" || kind === "triple-fault");
    this.lastEntry =
      crash &&
      pass.inquiry.trace.get<{ step: Step }>(
        `SELECT step FROM traps WHERE mode = 'user' AND source != 'external' AND pid = coalesce(?, pid)
         ORDER BY step DESC LIMIT 1`,
        crash.pid,
      )?.step;
  }

  freed(frame: Frame, act: Act): void {
    this.samples.set(frame, sampleOf(this.pass.timeline.view(), frame.address));
    if (this.isLastStretch) this.watch(frame);
    this.checkUnused(frame, act);
    const [mapping = frame.lastMapping] = frame.mappings;
    const { visit } = act;
    if (
      visit &&
      mapping?.space.pid === visit.pid &&
      mapping.address < (this.lowestFreed.get(visit)?.address ?? Number.POSITIVE_INFINITY)
    )
      this.lowestFreed.set(visit, mapping);
    for (const entry of frame.table ? [frame.table] : frame.mappings) {
      const entries = this.dangling.get(entry.space);
      if (entries) entries.push(entry);
      else this.dangling.set(entry.space, [entry]);
    }
    if (visit && frame.mappings.size + (frame.lastMapping ? 1 : 0) > 1)
      this.sharedFrames.set(visit, (this.sharedFrames.get(visit) ?? new Set<Frame>()).add(frame));
  }

  freedAgain(frame: Frame, freed: Act): void {
    // The first mistake may be an entry that the same call left behind.
    for (const space of this.pass.model.spaces.values()) this.checkDangling(space, freed.step, frame);
    this.report({ reason: "freed-twice", frame, freed, first: frame.freed });
  }

  allocated({ address, allocated }: Frame, previous: Frame): void {
    this.unwatch.get(previous)?.();
    this.unwatch.delete(previous);
    const before = this.samples.get(previous);
    this.samples.delete(previous);
    if (!before || !previous.freed || !allocated) return;
    const view = this.pass.timeline.view();
    const offset = SAMPLE_OFFSETS.find((at, index) => (view.physicalWord(address + at) | 0) !== before[index]);
    if (offset === undefined) return;
    const noticed = allocated.step;
    this.report({ reason: "changed", frame: previous, freed: previous.freed, address: address + offset, noticed });
  }

  mapped(mapping: Mapping): void {
    const { frame, made } = mapping;
    if (frame.freed && isRevived(mapping) && !isOverrun(mapping))
      this.report({ reason: "reused", how: "mapped", frame, freed: frame.freed, step: made.step });
  }

  poolDamaged(store: Act, rival: Act | undefined): void {
    if (rival) this.log.add({ reason: "race", store, rival }, store, { corrupts: true });
  }

  rootLoaded(_: number, root: PhysicalAddress): void {
    const frame = this.pass.model.frameAt(root);
    if (frame.freed)
      this.report({ reason: "reused", how: "loaded", frame, freed: frame.freed, step: this.pass.timeline.step });
  }

  resumed({ space, step, visit, size = 0, oldSize = 0 }: Resumption): void {
    this.checkDangling(space, step);
    // A process that sleeps has lost the frame all the same, unless another CPU is just taking that process apart.
    const shared = visit && this.sharedFrames.get(visit);
    for (const frame of shared && this.pass.busyCpus() === 1 ? shared : [])
      for (const other of frame.mappings)
        if (this.pass.isHeld(other.space)) this.checkDangling(other.space, step, frame);
    const mapping = visit && size < oldSize ? this.lowestFreed.get(visit) : undefined;
    if (visit) this.forget(visit);
    if (!mapping?.frame.freed || mapping.address >= size || space.pages.has(mapping.address)) return;
    const { frame } = mapping;
    this.report({ reason: "inside-size", frame, freed: mapping.frame.freed, mapping, size, resumed: step });
  }

  /** Before a crash it is worth seeing every access to a free frame, and the calls to free that never complete. */
  entered({ step }: Visit): void {
    if (step !== this.lastEntry) return;
    const { timeline, attachment, memory, model, givers } = this.pass;
    this.isLastStretch = true;
    for (const frame of [...this.samples.keys()].slice(-RECENT_FRAMES)) this.watch(frame);
    attachment.breakAt(
      [...givers].filter((entry) => entry !== undefined),
      () => {
        const view = timeline.view();
        const address = memory.frameAt(firstPointerOf(timeline.trace.arch, view));
        if (address === undefined) return;
        this.pass.catchUp(timeline.step);
        const frame = model.frameAt(address);
        if (frame.isFree) this.freedAgain(frame, this.pass.actNow(view.pc));
        else this.checkUnused(frame, this.pass.actNow(view.pc));
      },
    );
  }

  /** The frames that `exec` allocates keep its visit, which would keep the address space before, and so all earlier ones. */
  private forget(visit: Visit): void {
    this.lowestFreed.delete(visit);
    this.sharedFrames.delete(visit);
  }

  private report(evidence: LifetimeEvidence, pid?: number): void {
    this.log.add(evidence, evidence.freed, { corrupts: true, pid });
  }

  /** Some frames are in use from one instruction to the next. */
  private checkUnused(frame: Frame, freed: Act): void {
    const { timeline, memory } = this.pass;
    const { table, address } = frame;
    const mapsKernel = table && !memory.isUserAddress(table.address) && isLinked(table);
    for (let cpu = 0; cpu < timeline.trace.settings.cpus; cpu++) {
      const view = timeline.view(cpu);
      let use: FrameUse | undefined;
      if (view.root === address) use = "directory";
      else if (mapsKernel && view.root === table.space.root && table.space.directory.freed === undefined) use = "table";
      else if (pageOf(view.stackPointer - 1) === memory.pointerTo(address)) use = "stack";
      if (!use || (freed.visit && freed.visit === this.lastUprooting)) continue;
      this.lastUprooting = freed.visit;
      const tables = [...((frame.directoryOf ?? table?.space)?.tables.values() ?? [])];
      const isTeardown = tables.some((other) => other.frame !== frame && other.frame.isFree);
      this.report({ reason: "in-use", frame, freed, use, cpu, isTeardown });
    }
  }

  /** Reports the entries that outlived the work that freed their frames, or only those for one frame. */
  private checkDangling(space: Space, resumed: Step, only?: Frame): void {
    const entries = this.dangling.get(space);
    if (!entries) return;
    const { timeline } = this.pass;
    const undecided = entries.filter((entry) => {
      const { frame } = entry;
      const { freed } = frame;
      const isMapping = "made" in entry;
      if (!freed || !(isMapping ? isLive(entry) : isLinked(entry))) return false;
      // Another thread of the same address space may be half-way through.
      const isInProgress = freed.visit?.isOver === false && (only || timeline.view(freed.cpu).userRoot === space.root);
      if (isInProgress || (only && frame !== only)) return true;
      const other = [frame.lastMapping, ...frame.mappings].find((one) => one && one.space !== space);
      if (isMapping) this.report({ reason: "still-mapped", frame, freed, mapping: entry, other, resumed }, space.pid);
      else
        this.report({ reason: "in-use", frame, freed, use: "table", cpu: timeline.cpu, isTeardown: false }, space.pid);
      return false;
    });
    if (undecided.length > 0) this.dangling.set(space, undecided);
    else this.dangling.delete(space);
  }

  private watch(frame: Frame): void {
    const { freed, address } = frame;
    const { timeline, memory, givers, takers } = this.pass;
    if (!freed || this.unwatch.size >= MAX_WATCHED_FRAMES) return;
    const stop = this.pass.attachment.watch({
      space: "physical",
      address,
      length: PAGE_SIZE,
      on: "access",
      hit: ({ physical, virtual, write }) => {
        const within = memory.functionAt(timeline.instructionAddress);
        // Anyone may walk the free list, and what comes through a program's address is another check's to find.
        const isLink = physical === address && !write;
        // A stack that runs over into free frames is no fault of the frees.
        this.hasStackOverrun ||= pageOf(timeline.view().stackPointer - 1) === memory.pointerTo(address);
        if (
          isLink ||
          this.hasStackOverrun ||
          !memory.isKernelPointer(virtual) ||
          givers.has(within) ||
          takers.has(within)
        )
          return;
        this.report({ reason: "reused", how: write ? "written" : "read", frame, freed, step: timeline.step });
        stop();
      },
    });
    this.unwatch.set(frame, stop);
  }
}
