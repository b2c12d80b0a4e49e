import { closeSync, fstatSync, openSync, rmSync, writeSync } from "node:fs";
import { join } from "node:path";
import { BadInput } from "../../base/bad-input.js";
import { causeOf } from "../../recorder/host/input-file.js";
import { tryLock } from "../../recorder/writer/trace-output.js";
import { TRACE_FOLDER } from "../trace-path.js";

/** A disk image that the guest's writes go through to. Two guests that wrote to one would ruin it, so it is locked. */
export class DiskFile {
  private readonly file: number;
  private lock: ReturnType<typeof tryLock>;

  constructor(private readonly path: string) {
    try {
      this.file = openSync(path, "r+");
    } catch (error) {
      throw new BadInput(`cannot write ${path}: ${causeOf(error)}. With -snapshot it is only read.`);
    }
    const { dev, ino } = fstatSync(this.file, { bigint: true });
    this.lock = tryLock(join(TRACE_FOLDER, `disk-${dev}-${ino}.lock`));
    if (!this.lock) throw new BadInput(`${path} is in use by another run. End that one, or give -snapshot.`);
  }

  /** Once this returns, the bytes outlive the process, however it ends. */
  write(offset: number, bytes: Uint8Array): void {
    try {
      for (let done = 0; done < bytes.length; )
        done += writeSync(this.file, bytes, done, bytes.length - done, offset + done);
    } catch (error) {
      throw new BadInput(`cannot write ${this.path}: ${causeOf(error)}`);
    }
  }

  close(): void {
    if (!this.lock) return;
    closeSync(this.file);
    rmSync(this.lock.name, { force: true });
    this.lock.close();
    this.lock = undefined;
  }
}
