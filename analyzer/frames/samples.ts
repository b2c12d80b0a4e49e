/** A few words of a frame stand for its contents: reading all of it at every allocation would cost more than the replay. */

import type { Inspector } from "../../emulator/core/inspector.js";
import { PAGE_SIZE, type PhysicalAddress } from "../../emulator/core/types.js";

/** That of `Inspector.physicalWord`, whatever the size of a pointer. */
export const SAMPLE_SIZE = 4;
/** Both ends are among them, so a fill that starts late or stops early always shows. */
export const SAMPLE_OFFSETS = [0, 16, 1024, 2048, 3072, PAGE_SIZE - SAMPLE_SIZE];

/** The words at SAMPLE_OFFSETS. */
export function sampleOf(view: Inspector, frame: PhysicalAddress): number[] {
  return SAMPLE_OFFSETS.map((offset) => view.physicalWord(frame + offset) | 0);
}
