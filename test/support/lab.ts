/** Variants of the lab kernel that a test builds for itself. They need gcc and binutils. */
import { cpSync, readFileSync, renameSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { listScenarios } from "../../recorder/kernel/scenarios.js";
import { LAB } from "../../traces/lab/sources.mjs";
import { stageOf, Toolchain } from "../../traces/lab/toolchain.mjs";
import { scratchFolder } from "./recordings.js";
import { missing } from "./tools.js";

export const cannotBuildLab = missing("gcc", "ld", "ar");

export interface LabVariant {
  /** The scenario to start from. */
  base?: string;
  /** More programs: the C that follows the include of program.h, by name. */
  programs?: Record<string, string>;
  /** Each replaces every occurrence of a text in a file under traces/lab. */
  edits?: [file: string, text: string, replacement: string][];
}

/** A student's built folder, with `kernel`, `fs.img` and the sources. Those of the kernel lie at the top. */
export function buildLab({ base = "eager", programs = {}, edits = [] }: LabVariant) {
  const scenarios = listScenarios();
  const scenario = scenarios.find(({ name }) => name === base);
  const stage = stageOf(scenario, scenarios);
  const folder = scratchFolder();
  cpSync(LAB, folder, { recursive: true });
  for (const [name, text] of Object.entries(programs))
    writeFileSync(join(folder, stage ?? "", "user", `${name}.c`), `#include "program.h"\n${text}\n`);
  for (const [file, text, replacement] of edits) {
    const source = readFileSync(join(folder, file), "utf8");
    if (!source.includes(text)) throw new Error(`${file} does not contain ${text}`);
    writeFileSync(join(folder, file), source.split(text).join(replacement));
  }
  const toolchain = new Toolchain(folder, scratchFolder());
  const kernel = toolchain.kernel(scenario, scenarios);
  const disk = toolchain.disk(stage);
  const kernelSources = join(folder, "kernel-sources");
  renameSync(join(folder, "kernel"), kernelSources);
  cpSync(kernelSources, folder, { recursive: true });
  rmSync(kernelSources, { recursive: true });
  writeFileSync(join(folder, "kernel"), kernel);
  writeFileSync(join(folder, "fs.img"), disk);
  return folder;
}
