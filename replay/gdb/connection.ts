import type { Readable, Writable } from "node:stream";
import { frame, PacketReader, type Received } from "./packets.js";
import { type Link, MALFORMED, type Stub } from "./stub.js";

export type Parting = "detached" | "killed" | "disconnected";

/** gdb sends one packet and waits. Input from a client that runs this far ahead is held back. */
const MAX_WAITING = 64;

/** One client, from its first packet until it leaves. Packets are answered in order; Ctrl-C goes ahead of them. */
class Connection implements Link {
  private readonly reader = new PacketReader();
  private readonly waiting: Received[] = [];
  private interruption = new AbortController();
  private isInterruptPending = false;
  private acknowledges = true;
  private lastSent: Buffer | undefined;
  private parting: Parting | undefined;
  private hasInputEnded = false;
  private wake = (): void => {};

  constructor(
    private readonly stub: Stub,
    private readonly input: Readable,
    private readonly output: Writable,
  ) {
    input.on("data", (bytes: Buffer) => this.receive(bytes));
    for (const event of ["end", "close", "error"]) input.on(event, () => this.endInput());
    for (const event of ["close", "error"]) output.on(event, () => this.close("disconnected"));
    output.on("drain", () => this.wake());
    this.hasInputEnded = input.readableEnded || input.destroyed;
  }

  get signal(): AbortSignal {
    return this.interruption.signal;
  }

  takeInterrupt(): boolean {
    const wasPending = this.isInterruptPending;
    this.isInterruptPending = false;
    return wasPending;
  }

  send(data: string): void {
    this.lastSent = frame(data);
    this.write(this.lastSent);
  }

  stopAcknowledging(): void {
    this.acknowledges = false;
  }

  close(how: Parting): void {
    this.parting ??= how;
    this.interruption.abort();
    this.wake();
  }

  async serve(): Promise<Parting> {
    while (!this.parting) {
      const received = this.output.writableNeedDrain ? undefined : this.waiting.shift();
      if (received) {
        await this.handle(received);
      } else if (this.hasInputEnded && this.waiting.length === 0) {
        this.close("disconnected");
      } else {
        if (this.waiting.length < MAX_WAITING) this.input.resume();
        await new Promise<void>((resolve) => {
          this.wake = resolve;
        });
      }
    }
    return this.parting;
  }

  private receive(bytes: Buffer): void {
    if (this.parting) return;
    for (const received of this.reader.read(bytes)) {
      if (received.kind === "interrupt") {
        this.isInterruptPending = true;
        this.interruption.abort();
      }
      this.waiting.push(received);
    }
    if (this.waiting.length >= MAX_WAITING) this.input.pause();
    this.wake();
  }

  private endInput(): void {
    this.hasInputEnded = true;
    this.interruption.abort();
    this.wake();
  }

  private async handle(received: Received): Promise<void> {
    if (received.kind === "interrupt") return;
    if (received.kind === "retransmit") {
      if (this.acknowledges && this.lastSent) this.write(this.lastSent);
      return;
    }
    if (this.acknowledges) this.write(received.kind === "corrupt" ? "-" : "+");
    if (received.kind === "corrupt" && this.acknowledges) return;
    // Ctrl-C is for the packet before it, even if that has not begun.
    this.interruption = new AbortController();
    if (this.hasInputEnded || this.waiting[0]?.kind === "interrupt") this.interruption.abort();
    const reply = received.kind === "packet" ? await this.stub.answer(received.data, this) : MALFORMED;
    if (reply !== undefined) this.send(reply);
  }

  private write(bytes: Buffer | string): void {
    if (this.output.writable) this.output.write(bytes);
  }
}

/** Speaks the remote protocol on a pair of streams, which it leaves open. */
export function serve(stub: Stub, input: Readable, output: Writable): Promise<Parting> {
  return new Connection(stub, input, output).serve();
}
