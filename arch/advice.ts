import type { Inspector } from "../emulator/core/inspector.js";

/** The parts of a finding's hint that only make sense on one architecture. */
export interface Advice {
  /** Ends the sentence "After changing a present entry, …". */
  flushing: string;
  /** A sentence: what the entries need for a program to write to a page. */
  writablePage: string;
  /** A sentence: how to keep a compiler from the instructions that our machine lacks. */
  missingInstructions: string;
  /** For a CPU that is before such an instruction: why a real one would refuse it too, if it would. */
  whyRefused(view: Inspector): string | undefined;
}
