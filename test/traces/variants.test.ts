import { readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, it } from "vitest";
import { buildLab, cannotBuildLab } from "../support/lab.js";
import { QEMU, runInQemu } from "../support/qemu.js";
import { missing } from "../support/tools.js";

it.skipIf(cannotBuildLab || missing(QEMU))(
  "builds a variant of full, whose programs have the added calls",
  async () => {
    const folder = buildLab({
      base: "full",
      programs: { ask: 'int main(int argc, char *argv[]) { printf("%d\\n", tally(2)); return 0; }' },
      edits: [["stages/full/kernel/tally.c", "static u32 total;", "static u32 total = 40;"]],
    });
    const [kernel, disk] = ["kernel", "fs.img"].map((name) => readFileSync(join(folder, name)));
    expect((await runInQemu({ kernel, disk, commands: ["ask"] })).console).toContain("$ ask\n42\n");
  },
);
