import type { Detector } from "../detector.js";
import { failedCall } from "./failed-call.js";
import { kernelStack } from "./kernel-stack.js";
import { misplacedSegment } from "./misplaced-segment.js";

/** These look for mistakes whether or not anything failed. One that explains a failure takes its symptom. */
export const MISTAKE_DETECTORS: readonly Detector[] = [misplacedSegment, kernelStack, failedCall];
