import { existsSync, readFileSync } from "node:fs";
import { createRequire } from "node:module";
import { join, resolve } from "node:path";
import { fileURLToPath } from "node:url";
import { transformSync } from "esbuild";
import { measure } from "./measure.js";
import type { V86Settings } from "./v86-process.js";
import { MEMORY_MIB, type Measurement, type Workload } from "./workload.js";

/** The npm package has no firmware. This is where Debian's `seabios` puts it. */
export const SEABIOS = join(process.env.FAULTLINE_SEABIOS ?? "/usr/share/seabios", "bios.bin");

/** The npm package v86, recording nothing, in a Node process of its own. */
export async function runV86(workload: Workload): Promise<Measurement> {
  if ((workload.cpus ?? 1) !== 1) throw new Error("v86 has one CPU only");
  if (!existsSync(SEABIOS)) throw new Error(`no ${SEABIOS}: install seabios, or name its folder in FAULTLINE_SEABIOS`);
  const { boot } = workload;
  const settings: V86Settings = {
    wasm: createRequire(import.meta.url).resolve("v86/build/v86.wasm"),
    memoryBytes: MEMORY_MIB * 1024 * 1024,
    images: {
      bios: resolve(SEABIOS),
      hdb: resolve(workload.disk),
      ...(boot.kind === "boot-sector" ? { hda: resolve(boot.image) } : { multiboot: resolve(boot.kernel) }),
    },
  };
  // Compiled before the clock starts, so that v86 does not pay for a TypeScript loader.
  const { code } = transformSync(readFileSync(new URL("v86-process.ts", import.meta.url), "utf8"), { loader: "ts" });
  const args = ["--input-type=module", "--eval", code, JSON.stringify(settings)];
  return measure({ command: process.execPath, args, cwd: fileURLToPath(new URL(".", import.meta.url)) }, workload);
}
