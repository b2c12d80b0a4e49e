import type { Detector } from "../detector.js";

/** These look for mistakes whether or not anything failed. One that explains a failure outranks the diagnoses below. */
export const MISTAKE_DETECTORS: readonly Detector[] = [];
