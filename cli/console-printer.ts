import { StringDecoder } from "node:string_decoder";
import { inertText } from "../replay/inert-text.js";

/** Makes a guest's console safe to print as it comes. Newline, tab and backspace work, and nothing else does. */
export class ConsolePrinter {
  private readonly decoder = new StringDecoder("utf8");
  /** How much of the line the guest has printed, and so may back over. */
  private column = 0;
  /** A line that has been backed over still holds its text. */
  private isLineEmpty = true;
  private heldReturn = "";

  constructor(private readonly write: (text: string) => void) {}

  get isAtLineStart(): boolean {
    return this.isLineEmpty;
  }

  print(bytes: Uint8Array): void {
    const text = this.heldReturn + this.decoder.write(Buffer.from(bytes));
    // Whether a carriage return ends a line depends on the next byte.
    this.heldReturn = text.endsWith("\r") ? "\r" : "";
    this.show(text.slice(0, text.length - this.heldReturn.length));
  }

  /** Leaves the cursor at the start of a line. */
  finish(): void {
    this.show(this.decoder.end());
    if (!this.isAtLineStart) this.show("\n");
  }

  private show(text: string): void {
    let shown = "";
    for (const [index, piece] of text
      .replace(/\r\n|\n\r/g, "\n")
      .split("\b")
      .entries()) {
      if (index > 0 && this.column > 0) {
        shown += "\b";
        this.column--;
      }
      const inert = inertText(piece);
      const lineStart = inert.lastIndexOf("\n") + 1;
      this.column = (lineStart > 0 ? 0 : this.column) + inert.length - lineStart;
      shown += inert;
    }
    if (shown === "") return;
    this.isLineEmpty = shown.endsWith("\n");
    this.write(shown);
  }
}
