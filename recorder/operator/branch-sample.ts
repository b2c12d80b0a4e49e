/**
 * What the branches in a stretch of a run compared. Two samples of one loop show whether it is getting anywhere: a loop
 * that waits for a deadline or counts to a bound compares values that draw together.
 */

import type { InstructionSet } from "../../arch/instructions.js";
import type { DecodedInstruction, Inspector } from "../../emulator/core/inspector.js";
import type { VirtualAddress } from "../../emulator/core/types.js";

/** How the tests of one sample differ from those of an earlier one. */
export interface Drift {
  /** The tests that have left some values behind and met new ones. */
  moving: number[];
  /** Those of them that have come nearer to going the other way, with how far each still has to go. */
  nearing: Map<number, number>;
}

function farthest(distances: ReadonlySet<number>, except: ReadonlySet<number>): number | undefined {
  let most: number | undefined;
  for (const distance of distances) if (!except.has(distance)) most = Math.max(most ?? 0, Math.abs(distance));
  return most;
}

export class BranchSample {
  /** By branch, the differences between the two values that it compared. */
  private readonly tests = new Map<VirtualAddress, Set<number>>();

  constructor(private readonly instructions: InstructionSet) {}

  /** For each step, before it runs. */
  see(instruction: DecodedInstruction | undefined, view: Inspector): void {
    if (!instruction || this.instructions.flowOf(instruction) !== "branch") return;
    const [{ pc }, distance] = [view, this.instructions.comparisonAt(view)];
    const distances = this.tests.get(pc);
    if (distances) distances.add(distance);
    else this.tests.set(pc, new Set([distance]));
  }

  /** A value that is only in one sample may be an accident of timing, such as a lock that happened to be held. */
  driftFrom(earlier: BranchSample): Drift {
    const drift: Drift = { moving: [], nearing: new Map() };
    for (const [pc, now] of this.tests) {
      const before = earlier.tests.get(pc);
      const [gone, fresh] = before ? [farthest(before, now), farthest(now, before)] : [];
      if (gone === undefined || fresh === undefined) continue;
      drift.moving.push(pc);
      if (fresh < gone) drift.nearing.set(pc, fresh);
    }
    return drift;
  }

  /** Takes over the tests that only an earlier sample met, so that a rare one is compared with its last occurrence. */
  inherit(earlier: BranchSample): void {
    for (const [pc, distances] of earlier.tests) if (!this.tests.has(pc)) this.tests.set(pc, distances);
  }
}
