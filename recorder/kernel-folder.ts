import { existsSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { describeForeignFile } from "../debuginfo/index.js";
import { BadInput } from "./bad-input.js";
import { programsOnDisk } from "./disk-programs.js";
import type { Guest } from "./guest.js";

/** The guest that a built xv6 folder holds. */
export function loadKernelFolder(folder: string, boot: Guest["boot"] = "multiboot"): Guest {
  const read = (name: string): Uint8Array => {
    if (!existsSync(join(folder, name))) throw new BadInput(`no ${name} in ${folder}. Run \`make ${name}\` there.`);
    return new Uint8Array(readFileSync(join(folder, name)));
  };
  const kernel = read("kernel");
  const foreign = describeForeignFile(kernel);
  if (foreign) throw new BadInput(`${join(folder, "kernel")} is ${foreign}`);
  const disk = read("fs.img");
  return {
    kernel,
    disks: [boot === "boot-sector" ? read("xv6.img") : undefined, disk],
    boot,
    programs: programsOnDisk(disk),
  };
}
