/** Where the guest's serial output goes, and our own few lines beside it. */
import { openSync, writeSync } from "node:fs";
import { BadInput } from "../../base/bad-input.js";
import { causeOf } from "../../recorder/host/input-file.js";
import { inertLine } from "../../replay/inert-text.js";
import { writeError } from "../standard-error.js";
import { controlStringDefuser } from "./control-strings.js";
import type { Serial } from "./invocation.js";

export class Screen {
  private readonly file: number | undefined;
  private isAtLineStart = true;
  private readonly defuse = controlStringDefuser();

  constructor(private readonly serial: Serial) {
    if (serial.kind !== "file") return;
    try {
      this.file = openSync(serial.path, "w");
    } catch (error) {
      throw new BadInput(`cannot write ${serial.path}: ${causeOf(error)}`);
    }
  }

  /** A pipe or a file gets the very bytes. On a terminal, colours and the cursor work, but control strings are shown as text. */
  readonly print = (bytes: Uint8Array): void => {
    if (this.file !== undefined) writeSync(this.file, bytes);
    if (this.file !== undefined || this.serial.kind === "discarded") return;
    this.isAtLineStart = bytes.at(-1) === "\n".charCodeAt(0);
    process.stdout.write(process.stdout.isTTY ? this.defuse(bytes) : bytes);
  };

  /** For a person. A script, which may take standard error for the guest's output, is not told. */
  tell(text: string): void {
    if (process.stderr.isTTY) this.insist(text);
  }

  /** For anyone, when the run is not what QEMU's would have been. */
  insist(text: string): void {
    writeError(`${this.isAtLineStart ? "" : "\n"}faultline: ${inertLine(text)}\n`);
    this.isAtLineStart = true;
  }
}
