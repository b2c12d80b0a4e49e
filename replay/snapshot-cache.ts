import type { Snapshot } from "../emulator/core/machine-types.js";
import type { FullImage } from "../emulator/core/memory/page-image.js";
import type { Step } from "../emulator/core/types.js";

const MAX_SNAPSHOTS = 48;
/** Each snapshot of a guest that rewrites all its memory is a copy of it. Beyond the newest, they may hold 128 MB. */
export const MAX_OLDER_PAGES = 32_768;
/** They share most pages, and counting takes a while, so it waits for this many new ones. */
const PAGES_PER_COUNT = MAX_OLDER_PAGES / 4;

/** The states that a timeline has been in, so that going back is short. The least recently used go first. */
export class SnapshotCache {
  private readonly byStep = new Map<Step, Snapshot>();
  private countedAt = 0;

  /** The latest from `first` to `last`. */
  latest(first: Step, last: Step): Snapshot | undefined {
    const steps = [...this.byStep.keys()].filter((step) => step >= first && step <= last);
    return this.byStep.get(Math.max(...steps));
  }

  /** `pagesWritten` is the machine's count. */
  add(snapshot: Snapshot, pagesWritten: number): void {
    const { byStep } = this;
    byStep.delete(snapshot.state.step);
    byStep.set(snapshot.state.step, snapshot);
    if (byStep.size > MAX_SNAPSHOTS) byStep.delete(byStep.keys().next().value as Step);
    if (pagesWritten - this.countedAt < PAGES_PER_COUNT) return;
    this.countedAt = pagesWritten;
    const images = new Set<FullImage>();
    let most: number | undefined;
    for (const [step, { pages }] of [...byStep].reverse()) {
      if (most === undefined || images.size <= most) for (const map of pages) map.addHeldImages(images);
      most ??= images.size + MAX_OLDER_PAGES;
      if (images.size > most) byStep.delete(step);
    }
  }
}
