import { readFileSync } from "node:fs";
import { join } from "node:path";
import { brotliDecompressSync } from "node:zlib";
import { architectureOfFile } from "../../arch/index.js";
import { packageRoot } from "../host/package-root.js";
import { programsOnDisk } from "./disk-programs.js";
import type { Guest } from "./guest.js";

/** The architectures that the lab kernel is built for, by the names of their folders. */
export const LAB_ARCHITECTURES = ["x86", "riscv"] as const;
export type LabArchitecture = (typeof LAB_ARCHITECTURES)[number];

/** A build of the lab kernel and what to type into it: an entry of traces/scenarios.json. */
export interface Scenario {
  name: string;
  description: string;
  commands: string[];
  cpus: number;
  /** The scenario whose kernel this one starts from. */
  base?: string;
  /** A folder of headers, kernel files and programs that join or replace the base's. It brings a disk of its own. */
  stage?: string;
  /** The source file, relative to the source root, that replaces the base's file of the same name. */
  swap?: string;
  /** A macro that this kernel is compiled with. Scenarios that start from it do not inherit it. */
  define?: string;
  /** Set where the mistake is none on the other architectures. */
  only?: LabArchitecture;
}

export interface LoadedScenario {
  arch: LabArchitecture;
  kernel: Uint8Array;
  disk: Uint8Array;
  /** The folder that the paths in the images' DWARF are relative to. */
  sourceRoot: string;
  commands: string[];
  cpus: number;
}

/** Where an image lies in the unpacked archive. */
interface Extent {
  offset: number;
  size: number;
}

interface ImageIndex {
  scenarios: Record<string, { kernel: Extent; disk: Extent } | undefined>;
}

const UNPACK_CHUNK_SIZE = 1 << 20;

function tracesPath(...names: string[]): string {
  return join(packageRoot(), "traces", ...names);
}

export function listScenarios(arch: LabArchitecture = "x86"): Scenario[] {
  const scenarios: Scenario[] = JSON.parse(readFileSync(tracesPath("scenarios.json"), "utf8"));
  return scenarios.filter(({ only = arch }) => only === arch);
}

/** The scenario's images, each in a buffer of its own, or undefined for an unknown name. */
export function loadScenario(name: string, arch: LabArchitecture = "x86"): LoadedScenario | undefined {
  const scenario = listScenarios(arch).find((candidate) => candidate.name === name);
  if (!scenario) return undefined;

  const folder = arch === "x86" ? tracesPath("images") : tracesPath("images", arch);
  const index: ImageIndex = JSON.parse(readFileSync(join(folder, "index.json"), "utf8"));
  const images = index.scenarios[name];
  if (!images) throw new Error(`the scenario ${name} has no image: run \`node traces/lab/build.mjs\``);
  const archive = brotliDecompressSync(readFileSync(join(folder, "images.br")), {
    chunkSize: UNPACK_CHUNK_SIZE,
  });
  const extract = ({ offset, size }: Extent): Uint8Array => new Uint8Array(archive.subarray(offset, offset + size));
  return {
    arch,
    kernel: extract(images.kernel),
    disk: extract(images.disk),
    sourceRoot: tracesPath("lab"),
    commands: scenario.commands,
    cpus: scenario.cpus,
  };
}

export function guestOf({ kernel, disk }: LoadedScenario): Guest {
  const architecture = architectureOfFile(kernel).name;
  return { architecture, kernel, disks: [undefined, disk], boot: "multiboot", programs: programsOnDisk(disk) };
}
