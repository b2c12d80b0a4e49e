/** The parts of a finding's hint that only make sense on one architecture. */
export interface Advice {
  /** Ends the sentence "After changing a present entry, …". */
  flushing: string;
  /** A sentence: what the entries need for a program to write to a page. */
  writablePage: string;
  /** A sentence: how to keep a compiler from the instructions that our machine lacks. */
  missingInstructions: string;
}
