/** The kernels that the benchmark runs, each build a folder with `kernel` and `fs.img`. */
import { mkdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { loadScenario } from "../../recorder/kernel/scenarios.js";
import { XV6_YEARS, xv6Tree } from "../support/xv6.js";

export const LAB = "lab";
export const KERNEL_NAMES = [LAB, ...XV6_YEARS];

export interface Kernel {
  name: string;
  /** The folder of a stage of the assignment. Throws if it has not been built. */
  folder(stage: "eager" | "pipe"): string;
}

/** The lab kernel is unpacked into `scratch`. Undefined for an xv6 that FAULTLINE_XV6 does not hold. */
export function findKernel(name: string, scratch: string): Kernel | undefined {
  if (name !== LAB && !xv6Tree(`${name}-eager`) && !xv6Tree(`${name}-pipe`)) return undefined;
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
    folder(stage) {
      const folder = name === LAB ? unpack(stage) : xv6Tree(`${name}-${stage}`);
      if (!folder) throw new Error(`no tree named ${name}-${stage} in FAULTLINE_XV6`);
      return folder;
    },
  };
}
