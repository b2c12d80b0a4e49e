import type { Step, u8 } from "../../emulator/core/types.js";
import type { RowBuffer } from "./row-buffer.js";

const NEWLINE = 10;
const MAX_ROW_BYTES = 1024;
const MAX_ROW_STEPS = 2 ** 31;
const TAIL_LENGTH = 4096;

/** The table `console`: a row per line, or per part of a line that one process printed. */
export class ConsoleLog {
  /** The latest output, a character per byte. */
  tail = "";
  length = 0;
  private bytes: u8[] = [];
  private steps: Step[] = [];
  private pid: number | null = null;
  private id = 1;

  constructor(private readonly rows: RowBuffer) {}

  add(byte: u8, step: Step, pid: number | null): void {
    const continuesCharacter = (byte & 0xc0) === 0x80 && this.bytes.length < 2 * MAX_ROW_BYTES;
    const breaks = pid !== this.pid || this.bytes.length >= MAX_ROW_BYTES;
    if ((breaks && !continuesCharacter) || step - this.steps[0] >= MAX_ROW_STEPS) this.endRow();
    this.pid = pid;
    this.bytes.push(byte);
    this.steps.push(step);
    this.length++;
    this.tail += String.fromCharCode(byte);
    if (this.tail.length > 2 * TAIL_LENGTH) this.tail = this.tail.slice(-TAIL_LENGTH);
    if (byte === NEWLINE) this.endRow();
  }

  /** Writes the unfinished line, as it stands. */
  flush(into: RowBuffer): void {
    if (this.bytes.length === 0) return;
    const bytes = Uint8Array.from(this.bytes);
    const offsets = new Uint8Array(Uint32Array.from(this.steps, (step) => step - this.steps[0]).buffer);
    into.add("console", [this.steps[0], this.pid, Buffer.from(bytes).toString(), bytes, offsets, this.id]);
  }

  private endRow(): void {
    if (this.bytes.length === 0) return;
    this.flush(this.rows);
    this.bytes = [];
    this.steps = [];
    this.id++;
  }
}
