import type { Machine } from "../../emulator/core/machine.js";
import type { MachineListener } from "../../emulator/core/machine-types.js";
import type { Step, u8 } from "../../emulator/core/types.js";
import type { DiskFile } from "./disk-file.js";

interface DiskWrite {
  step: Step;
  disk: DiskFile;
  offset: number;
  length: number;
  sectors: Uint8Array[];
}

/**
 * What the guest does to the world: its console's output, and its writes to disk. Under gdb the recording runs a little
 * ahead of what the user has seen, so each waits here until its step has passed.
 */
export class Effects {
  private readonly printed: u8[] = [];
  private readonly printedAt: Step[] = [];
  private readonly writes: DiskWrite[] = [];

  constructor(
    private readonly print: (bytes: Uint8Array) => void,
    /** By the machine's numbers for its disks. */
    private readonly disks: readonly (DiskFile | undefined)[],
  ) {}

  listenerOn(machine: Machine): MachineListener {
    return {
      serialOutput: (byte) => {
        this.printed.push(byte);
        this.printedAt.push(machine.step);
      },
      diskWritten: (index, sector, bytes) => {
        const disk = this.disks[index];
        if (disk) this.addWrite(machine.step, disk, sector * bytes.length, new Uint8Array(bytes));
      },
    };
  }

  /** Carries out those before a step. Whoever has read some output may rely on the writes that came before it. */
  release(before: Step): void {
    const count = (later: number, all: number): number => (later < 0 ? all : later);
    const { writes, printed, printedAt } = this;
    const due = count(
      writes.findIndex(({ step }) => step >= before),
      writes.length,
    );
    for (const { disk, offset, sectors } of writes.splice(0, due)) disk.write(offset, Buffer.concat(sectors));
    const shown = count(
      printedAt.findIndex((step) => step >= before),
      printed.length,
    );
    printedAt.splice(0, shown);
    if (shown > 0) this.print(Uint8Array.from(printed.splice(0, shown)));
  }

  /** The sectors of one request are written at once, so that a kill does not tear a block. */
  private addWrite(step: Step, disk: DiskFile, offset: number, sector: Uint8Array): void {
    const last = this.writes.at(-1);
    if (last?.step === step && last.disk === disk && last.offset + last.length === offset) {
      last.sectors.push(sector);
      last.length += sector.length;
    } else {
      this.writes.push({ step, disk, offset, length: sector.length, sectors: [sector] });
    }
  }
}
