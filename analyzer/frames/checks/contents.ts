/** New pages that a program gets with old bytes in them. It only suspects: `leftovers.ts` finds the proof. */

import { FOR_USER } from "../../../emulator/core/inspector.js";
import type { Step } from "../../../emulator/core/types.js";
import { type Incident, type Integrity, originOfAct } from "../incidents.js";
import type { FramePass } from "../pass.js";
import type { Frame, FrameCheck, Mapping, Resumption } from "../records.js";
import { sampleOf } from "../samples.js";

const MAX_EXAMPLES = 12;
const EVERY_BYTE = 0x01010101;
const TOP_BYTE_SHIFT = 24;

export interface SuspectPage {
  mapping: Mapping;
  allocated: Step;
  /** The return to the program. */
  exposed: Step;
  pid: number;
}

export class ContentsCheck implements FrameCheck {
  /** The suspects that one instruction mapped in one kind of work, with some of them as the evidence. */
  readonly groups = new Map<string, Incident<SuspectPage[]>>();
  /** What each frame held when it was allocated, until a program gets it. */
  private readonly samples = new Map<Frame, number[]>();

  constructor(
    private readonly pass: FramePass,
    private readonly integrity: Integrity,
  ) {}

  allocated(frame: Frame): void {
    this.samples.set(frame, sampleOf(this.pass.timeline.view(), frame.address));
  }

  freed(frame: Frame): void {
    this.samples.delete(frame);
  }

  resumed({ exposed, step, pid }: Resumption): void {
    if (this.integrity.isCorrupt) return;
    for (const mapping of exposed) {
      const { frame, rights, made } = mapping;
      const look = rights & FOR_USER && frame.allocated ? this.lookOf(frame) : undefined;
      if (!look || !frame.allocated) continue;
      const key = `${look} ${originOfAct(made)}`;
      const group: Incident<SuspectPage[]> = this.groups.get(key) ?? {
        evidence: [],
        step,
        count: 0,
        victims: new Map(),
        corrupts: false,
      };
      this.groups.set(key, group);
      group.count++;
      // Keeps the first ones and the latest: a run often ends with the program that noticed.
      if (group.evidence.length === MAX_EXAMPLES) group.evidence.splice(MAX_EXAMPLES / 2, 1);
      group.evidence.push({ mapping, allocated: frame.allocated.step, exposed: step, pid });
    }
  }

  /** An allocator may fill a frame with poison once it has taken it. */
  private lookOf(frame: Frame): "unchanged" | "filled" | undefined {
    const before = this.samples.get(frame);
    if (!before) return undefined;
    this.samples.delete(frame);
    const now = sampleOf(this.pass.timeline.view(), frame.address);
    const [oldEnd, newEnd] = [before, now].map((words) => words[words.length - 1] >>> TOP_BYTE_SHIFT);
    if ((oldEnd !== 0 && oldEnd === newEnd) || now.some((word, index) => word !== 0 && word === before[index]))
      return "unchanged";
    return now.some((word) => word !== 0 && (word >>> 0) % EVERY_BYTE === 0) ? "filled" : undefined;
  }
}
