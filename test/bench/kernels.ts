/** The kernels that the benchmark runs, each build a folder with the kernel and `fs.img`. */
import { mkdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { loadScenario } from "../../recorder/kernel/scenarios.js";
import { riscvTree, XV6_YEARS, xv6Tree } from "../support/xv6.js";

export const LAB = "lab";
const RISCV = "riscv-";
export const KERNEL_NAMES = [LAB, ...XV6_YEARS, `${RISCV}2022`, `${RISCV}2025`];

/** The lab kernel, the xv6 of x86, or that of RISC-V. */
export type Family = "lab" | "xv6" | "riscv";

export interface Kernel {
  name: string;
  family: Family;
  /** The folder of a stage of the assignment. Throws if it has not been built. */
  folder(stage: "eager" | "pipe"): string;
}

/** The lab kernel is unpacked into `scratch`. For an xv6 whose trees are absent, the result says so. */
export function findKernel(name: string, scratch: string): Kernel | string {
  const isRiscv = name.startsWith(RISCV);
  const family = name === LAB ? "lab" : isRiscv ? "riscv" : "xv6";
  const year = name.replace(RISCV, "");
  const tree = (stage: string): string | undefined => (isRiscv ? riscvTree : xv6Tree)(`${year}-${stage}`);
  const absent = (stage: string): string => `no tree named ${year}-${stage} in FAULTLINE_XV6${isRiscv ? "_RISCV" : ""}`;
  if (name !== LAB && !tree("eager") && !tree("pipe")) return absent("eager");
  const unpack = (stage: string): string | undefined => {
    const scenario = loadScenario(stage);
    if (!scenario) return undefined;
    const folder = join(scratch, `${LAB}-${stage}`);
    mkdirSync(folder, { recursive: true });
    writeFileSync(join(folder, "kernel"), scenario.kernel);
    writeFileSync(join(folder, "fs.img"), scenario.disk);
    return folder;
  };
  return {
    name,
    family,
    folder(stage) {
      const folder = name === LAB ? unpack(stage) : tree(stage);
      if (!folder) throw new Error(absent(stage));
      return folder;
    },
  };
}
