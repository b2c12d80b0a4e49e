/** Variants of the lab kernel that a test builds for itself. They need gcc and binutils. */
import { cpSync, readdirSync, readFileSync, renameSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { LAB_ARCHITECTURES, type LabArchitecture, listScenarios } from "../../recorder/kernel/scenarios.js";
import { LAB } from "../../traces/lab/sources.mjs";
import { stageOf, TARGETS, Toolchain } from "../../traces/lab/toolchain.mjs";
import { scratchFolder } from "./recordings.js";
import { missing } from "./tools.js";

export function cannotBuildLabFor(arch: LabArchitecture) {
  return missing(...["gcc", "ld", "ar"].map((tool) => TARGETS[arch].prefix + tool));
}

export const cannotBuildLab = cannotBuildLabFor("x86");

export interface LabVariant {
  arch?: LabArchitecture;
  /** The scenario to start from. */
  base?: string;
  /** More programs: the C that follows the include of program.h, by name. */
  programs?: Record<string, string>;
  /** Each replaces every occurrence of a text in a file under traces/lab. */
  edits?: [file: string, text: string, replacement: string][];
}

/** Frees the name `kernel` for the image in a copy of the lab, and drops the other architectures' sources. */
export function vacateKernelFolder(folder: string, arch: LabArchitecture) {
  for (const other of LAB_ARCHITECTURES.filter((name) => name !== arch))
    for (const level of ["", "stages/full"]) rmSync(join(folder, level, other), { recursive: true });
  for (const sources of ["kernel", `${arch}/kernel`]) {
    for (const name of readdirSync(join(folder, sources))) renameSync(join(folder, sources, name), join(folder, name));
    rmSync(join(folder, sources), { recursive: true });
  }
}

/** A student's built folder, with `kernel`, `fs.img` and the sources. Those of the kernel lie at the top. */
export function buildLab({ arch = "x86", base = "eager", programs = {}, edits = [] }: LabVariant) {
  const scenarios = listScenarios(arch);
  const scenario = scenarios.find(({ name }) => name === base);
  if (!scenario) throw new Error(`there is no scenario ${base} for ${arch}`);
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
  const toolchain = new Toolchain(folder, scratchFolder(), arch);
  const kernel = toolchain.kernel(scenario, scenarios);
  const disk = toolchain.disk(stage);
  vacateKernelFolder(folder, arch);
  writeFileSync(join(folder, "kernel"), kernel);
  writeFileSync(join(folder, "fs.img"), disk);
  return folder;
}
