import { closeSync, fsyncSync, openSync, renameSync, rmSync } from "node:fs";
import { BadInput } from "./bad-input.js";

/** A trace is written under another name, so that an existing one is replaced only by a finished one. */
export class TraceOutput {
  readonly partialPath: string;

  constructor(readonly path: string) {
    this.partialPath = `${path}.partial`;
    try {
      for (const leftover of [this.partialPath, `${this.partialPath}-journal`]) rmSync(leftover, { force: true });
      closeSync(openSync(this.partialPath, "wx"));
    } catch (error) {
      throw new BadInput(`cannot write ${path}: ${(error as Error).message}`);
    }
  }

  publish(): void {
    const file = openSync(this.partialPath, "r+");
    fsyncSync(file);
    closeSync(file);
    renameSync(this.partialPath, this.path);
  }
}
