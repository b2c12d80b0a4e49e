/** Looks for the expected and the rejected texts in what the guest prints. The echo of what was typed does not count. */
import type { Step, u8 } from "../../emulator/core/types.js";

const NEWLINE = 10;
const RETURN = 13;

export interface Criteria {
  expect: readonly string[];
  reject: readonly string[];
}

/** A character per byte, as the console's tail is. */
export function asBytes(text: string): string {
  return Buffer.from(text).toString("latin1");
}

export class Judge {
  /** The expected texts that have not been printed. */
  missing: readonly string[];
  rejection: { text: string; step: Step } | undefined;

  private readonly expected: string[];
  private readonly rejected: string[];
  private readonly longest: number;
  private tail = "";
  private lineStart: Step | undefined;
  /** What has been typed and not echoed yet. */
  private unechoed: u8[] = [];
  /** Output that is an echo if the rest of its line follows. */
  private held: { byte: u8; step: Step }[] = [];
  private echoesInHandler = false;
  private typedText = "";

  constructor(private readonly criteria: Criteria) {
    this.missing = criteria.expect;
    this.expected = criteria.expect.map(asBytes);
    this.rejected = criteria.reject.map(asBytes);
    this.longest = Math.max(0, ...[...this.expected, ...this.rejected].map(({ length }) => length));
  }

  get awaitsExpected(): boolean {
    return this.missing.length > 0;
  }

  get hasSeenExpected(): boolean {
    return this.expected.length > 0 && !this.awaitsExpected;
  }

  typed(bytes: Uint8Array): void {
    if (this.longest === 0) return;
    for (const byte of bytes) if (byte >= 0x20 || byte === NEWLINE || byte === 9) this.unechoed.push(byte);
    this.typedText += Buffer.from(bytes).toString();
    // The echo, which is not judged, ends the prompt's line.
    if (bytes.includes(NEWLINE)) this.lineStart = undefined;
  }

  /** The guest waits for input, so it has echoed all that it is going to. */
  settle(): void {
    this.unechoed = [];
    for (const { byte, step } of this.held.splice(0)) this.judge(byte, step);
  }

  /** `inHandler` says that the byte comes from an interrupt which input raised, where other output can come between. */
  printed(byte: u8, step: Step, inHandler: boolean): void {
    if (this.longest === 0) return;
    const { unechoed, held } = this;
    const matches = byte === unechoed[0];
    if (inHandler && matches) {
      this.echoesInHandler = true;
      if (unechoed.shift() === NEWLINE) this.lineStart = undefined;
    } else if (this.echoesInHandler || unechoed.length === 0) {
      this.judge(byte, step);
    } else if (matches || (byte === RETURN && unechoed[0] === NEWLINE)) {
      held.push({ byte, step });
      if (matches && unechoed.shift() === NEWLINE) {
        held.length = 0;
        this.lineStart = undefined;
      }
    } else {
      if (held.length > 0) this.settle();
      this.judge(byte, step);
    }
  }

  /** For a kernel that has only a display. */
  shown(screen: string, step: Step): void {
    let text = `${screen}\n`;
    for (const line of this.typedText.split("\n")) {
      if (line.trim() === "") continue;
      // The last line of the display may be an echo that is still on its way.
      const shown = text.includes(`${line}\n`) ? line : longestStart(line, text);
      text = text.replace(`${shown}\n`, "\n");
    }
    const { reject } = this.criteria;
    this.missing = this.missing.filter((expected) => !text.includes(expected));
    const found = reject.find((rejected) => text.includes(rejected));
    if (found !== undefined) this.rejection ??= { text: found, step };
  }

  private judge(byte: u8, step: Step): void {
    this.lineStart ??= step;
    this.tail = (this.tail + String.fromCharCode(byte)).slice(-this.longest);
    for (const [index, expected] of this.expected.entries())
      if (this.tail.endsWith(expected))
        this.missing = this.missing.filter((text) => text !== this.criteria.expect[index]);
    const index = this.rejected.findIndex((text) => this.tail.endsWith(text));
    if (index >= 0) this.rejection ??= { text: this.criteria.reject[index], step: this.lineStart };
    if (byte === NEWLINE) this.lineStart = undefined;
  }
}

/** The longest start of `line` that `text` ends with, before its final newline. */
function longestStart(line: string, text: string): string {
  let start = line;
  while (start !== "" && !text.endsWith(`${start}\n`)) start = start.slice(0, -1);
  return start;
}
