import { readFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, it } from "vitest";
import { bootRom } from "../../../emulator/x86/firmware/index.js";
import { X86Machine } from "../../../emulator/x86/machine.js";

/** A folder with test386.bin, which reports to ports 0x80 and 0xe9, and its reference output. */
const folder = process.env.FAULTLINE_TEST386;
const LAST_POST_CODE = 0xff;

describe.skipIf(!folder)("the test386 ROM", () => {
  it("reaches its last POST code and prints its reference's arithmetic", () => {
    const boot = bootRom(readFileSync(join(folder, "test386.bin")));
    const machine = new X86Machine({ boot, disks: [undefined, undefined], cpus: 1, seed: 0 });
    const output = [];
    machine.listeners.add({ serialOutput: (byte) => output.push(byte), froze: () => machine.stop() });
    machine.run(300_000_000);

    const { postCode } = machine.snapshot().state.board.chipset;
    const where = `${JSON.stringify(machine.ending)} at 0x${machine.inspect().pc.toString(16)}`;
    expect(postCode, where).toBe(LAST_POST_CODE);
    const lines = Buffer.from(output).toString("latin1").split(/\r?\n/);
    const reference = readFileSync(join(folder, "test386-EE-reference.txt"), "latin1").split(/\r?\n/);
    expect(lines.filter((line, index) => line !== reference[index]).slice(0, 10)).toEqual([]);
    expect(lines.length).toBe(reference.length);
  });
});
