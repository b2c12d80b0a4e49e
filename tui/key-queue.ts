/** Keys wait here while a command runs, and are handled strictly in order. */
import { setImmediate } from "node:timers/promises";

/** When a held key is this far ahead of its command, more repeats would only run on after it is let go. */
const MAX_LAG_MS = 200;
/** While keys are waiting, the screen is still drawn this often. */
const FRAME_MS = 50;

export type Input = { key: string } | { text: string };

export interface KeyHandler {
  /** Whether any number of this key costs about as much as one, so that they can be handled at once. */
  batches(key: string): boolean;
  handle(input: Input, count: number): Promise<void>;
  draw(): void;
  fail(error: unknown): void;
}

type Waiting = Input & { since: number };

function keyOf(input: Input | undefined): string | undefined {
  return input && "key" in input ? input.key : undefined;
}

export class KeyQueue {
  /** Settles when every key so far has been handled and the screen drawn. */
  idle: Promise<void> = Promise.resolve();
  private readonly waiting: Waiting[] = [];
  private current: Waiting | undefined;
  private isDraining = false;

  constructor(
    private readonly handler: KeyHandler,
    private readonly now: () => number = () => performance.now(),
  ) {}

  get nextKey(): string | undefined {
    return keyOf(this.waiting[0]);
  }

  push(input: Input): void {
    if (this.isRunawayRepeat(keyOf(input))) return;
    this.waiting.push({ ...input, since: this.now() });
    if (this.isDraining) return;
    this.isDraining = true;
    this.idle = this.drain().catch((error) => this.handler.fail(error));
  }

  clear(): void {
    this.waiting.length = 0;
  }

  /** One repeat may always wait: it can be a deliberate second press. */
  private isRunawayRepeat(key: string | undefined): boolean {
    const { current, waiting } = this;
    if (key === undefined || !current || waiting.length === 0 || this.handler.batches(key)) return false;
    return this.now() - current.since > MAX_LAG_MS && [current, ...waiting].every((input) => keyOf(input) === key);
  }

  private async drain(): Promise<void> {
    // The other keys of this chunk come first.
    await Promise.resolve();
    for (let drawn = this.now(); this.waiting.length > 0; ) {
      this.current = this.waiting[0];
      const key = keyOf(this.current);
      let count = 1;
      if (key !== undefined && this.handler.batches(key)) while (keyOf(this.waiting[count]) === key) count++;
      this.waiting.splice(0, count);
      await this.handler.handle(this.current, count);
      if (this.waiting.length > 0 && this.now() - drawn < FRAME_MS) continue;
      this.handler.draw();
      await setImmediate();
      drawn = this.now();
    }
    this.current = undefined;
    this.isDraining = false;
  }
}
