/**
 * A fast TLB: the accesses that need no checks, for the running CPU. Unlike the architectural TLB, of which it is a cache,
 * it is not machine state: it can be emptied at any time without a visible effect.
 */
export interface FastAccesses {
  /** How many pages have been read since it was last emptied. */
  readonly pagesRead: number;
  /** Call when a physical page gains a guard. */
  forgetWritesTo(frame: number): void;
  forgetWrites(): void;
  forgetAll(): void;
}
