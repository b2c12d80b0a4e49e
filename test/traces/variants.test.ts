import { readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, it } from "vitest";
import { LAB_ARCHITECTURES } from "../../recorder/kernel/scenarios.js";
import { buildLab, cannotBuildLabFor } from "../support/lab.js";
import { QEMU_FOR, runInQemu } from "../support/qemu.js";
import { missing } from "../support/tools.js";

for (const arch of LAB_ARCHITECTURES)
  it.skipIf(cannotBuildLabFor(arch) || missing(QEMU_FOR[arch]))(
    `builds a variant of full for ${arch}, whose programs have the added calls`,
    async () => {
      const folder = buildLab({
        arch,
        base: "full",
        programs: { ask: 'int main(int argc, char *argv[]) { printf("%d\\n", tally(2)); return 0; }' },
        edits: [["stages/full/kernel/tally.c", "static u32 total;", "static u32 total = 40;"]],
      });
      const [kernel, disk] = ["kernel", "fs.img"].map((name) => readFileSync(join(folder, name)));
      expect((await runInQemu({ arch, kernel, disk, commands: ["ask"] })).console).toContain("$ ask\n42\n");
    },
  );
