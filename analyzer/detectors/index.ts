import type { Detector } from "../detector.js";
import { badMapping } from "./bad-mapping.js";
import { dirtyPage } from "./dirty-page.js";
import { failedCall } from "./failed-call.js";
import { kernelStack } from "./kernel-stack.js";
import { misplacedSegment } from "./misplaced-segment.js";
import { notFreed } from "./not-freed.js";
import { nullEntry } from "./null-entry.js";
import { outOfMemory } from "./out-of-memory.js";
import { race } from "./race.js";
import { staleTlb } from "./stale-tlb.js";
import { strayAccess } from "./stray-access.js";
import { unfinishedJob } from "./unfinished-job.js";
import { useAfterFree } from "./use-after-free.js";

/** These look for mistakes whether or not anything failed. One that explains a failure takes its symptom. */
export const MISTAKE_DETECTORS: readonly Detector[] = [
  misplacedSegment,
  kernelStack,
  nullEntry,
  failedCall,
  useAfterFree,
  badMapping,
  staleTlb,
  strayAccess,
  race,
  outOfMemory,
  dirtyPage,
  notFreed,
  unfinishedJob,
];
