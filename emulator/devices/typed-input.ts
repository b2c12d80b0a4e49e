import type { Nanoseconds, u8 } from "../core/types.js";
import type { Clock, Timer } from "./clock.js";
import { bytes, type Stateful } from "./state.js";

const BYTE_INTERVAL: Nanoseconds = 20_000;

export interface Receiver {
  hasRoom(): boolean;
  receive(value: u8): void;
}

/** Bytes that the user has typed and a device has yet to receive. They arrive one at a time, and none is dropped. */
export class TypedInput implements Stateful<Uint8Array> {
  readonly shape = bytes();
  state: Uint8Array = new Uint8Array(0);
  private readonly timer: Timer;

  constructor(
    private readonly clock: Clock,
    private readonly receiver: Receiver,
  ) {
    this.timer = clock.timer((due) => {
      if (!this.canSend()) return;
      receiver.receive(this.state[0]);
      this.state = this.state.subarray(1);
      if (this.canSend()) this.timer.set(due + BYTE_INTERVAL);
    });
  }

  append(typed: Uint8Array): void {
    const waiting = new Uint8Array(this.state.length + typed.length);
    waiting.set(this.state);
    waiting.set(typed, this.state.length);
    this.state = waiting;
    this.resume();
  }

  /** The receiver calls this whenever it may have made room. */
  resume(): void {
    if (this.canSend() && !this.timer.armed()) this.timer.set(this.clock.now() + BYTE_INTERVAL);
  }

  private canSend(): boolean {
    return this.state.length > 0 && this.receiver.hasRoom();
  }
}
