// Compiles and links the lab kernel and its programs. Needs gcc and binutils that can target i386.
import { execFileSync } from "node:child_process";
import { readdirSync, readFileSync } from "node:fs";
import { basename, join } from "node:path";
import { packDisk, WRITABLE_SECTORS } from "./disk.mjs";

const COMPILER_FLAGS = [
  ...["-m32", "-march=i686", "-mgeneral-regs-only", "-mpreferred-stack-boundary=2", "-std=gnu11", "-ffreestanding"],
  ...["-fno-pie", "-fno-stack-protector", "-fcf-protection=none", "-fno-asynchronous-unwind-tables"],
  ...["-g", "-fno-omit-frame-pointer"],
  ...["-Wall", "-Wextra", "-Wno-unused-parameter", "-Werror"],
];
const LINKER_FLAGS = ["-m", "elf_i386", "--nmagic", "-z", "noexecstack", "--no-warn-rwx-segments"];
const OPTIMIZED = new Set(["user/crunch.c"]);

const KERNEL_SOURCE = /\.(c|S|ld)$/;

function baseOf(scenario, scenarios) {
  const base = scenarios.find(({ name }) => name === scenario.base);
  if (scenario.base && !base) throw new Error(`${scenario.name}: there is no scenario named ${scenario.base}`);
  return base;
}

/** The folder of the stage that a scenario adds or inherits, if any. */
export function stageOf(scenario, scenarios) {
  return scenario && (scenario.stage ?? stageOf(baseOf(scenario, scenarios), scenarios));
}

/** Builds from the sources under `root`, and keeps its objects in the folder `scratch`. */
export class Toolchain {
  #objects = new Map();

  constructor(root, scratch) {
    this.root = root;
    this.scratch = scratch;
  }

  /** A stage's disk is writable, and has the stage's programs after the usual ones. */
  disk(stage) {
    const objectsIn = (folder, headers) =>
      this.#filesIn(folder, /\.c$/).map((source) => [basename(source, ".c"), this.#compile(source, headers)]);
    const added = (folder) => (stage ? objectsIn(`${stage}/${folder}`, stage) : []);
    const library = join(this.scratch, stage ? "stage-library.a" : "library.a");
    const shared = [...objectsIn("user/lib"), ...objectsIn("common"), ...added("user/lib")];
    this.#run("ar", ["rcsD", library, ...shared.map(([, object]) => object)]);
    const programs = [...new Map([...objectsIn("user"), ...added("user")])].map(([name, object]) => ({
      name,
      bytes: this.#link("user/program.ld", [object, library]),
    }));
    const readme = { name: "README", bytes: readFileSync(join(this.root, "user/README")) };
    return packDisk([readme, ...programs], stage ? WRITABLE_SECTORS : 0);
  }

  kernel(scenario, scenarios) {
    const files = this.#kernelFiles(scenario, scenarios);
    const script = files.find((file) => file.endsWith(".ld"));
    const stage = stageOf(scenario, scenarios);
    const objects = files.filter((file) => file !== script).map((file) => this.#compile(file, stage, scenario.define));
    return this.#link(script, objects);
  }

  /** The files of a scenario's kernel: those of its base, where its stage's and `swap` replace any of the same name. */
  #kernelFiles(scenario, scenarios) {
    if (!scenario.base) return [...this.#filesIn("kernel", KERNEL_SOURCE), ...this.#filesIn("common", /\.c$/)];
    const inherited = this.#kernelFiles(baseOf(scenario, scenarios), scenarios);
    const added = scenario.stage ? this.#filesIn(`${scenario.stage}/kernel`, KERNEL_SOURCE) : [];
    const files = [...new Map([...inherited, ...added].map((file) => [basename(file), file])).values()];
    if (!scenario.swap) return files;
    const replaced = files.findIndex((file) => basename(file) === basename(scenario.swap));
    if (replaced < 0) throw new Error(`${scenario.name}: ${scenario.swap} replaces no kernel file`);
    return files.with(replaced, scenario.swap);
  }

  #run(tool, args) {
    execFileSync(tool, args, { cwd: this.root, env: { ...process.env, PWD: this.root }, stdio: "inherit" });
  }

  #filesIn(folder, pattern) {
    const names = readdirSync(join(this.root, folder)).filter((name) => pattern.test(name));
    return names.sort().map((name) => `${folder}/${name}`);
  }

  #compile(source, stage, macro) {
    const name = [stage, macro, source].filter(Boolean).join("/");
    if (!this.#objects.has(name)) {
      const object = join(this.scratch, `${name.replaceAll("/", "-")}.o`);
      const flags = [...COMPILER_FLAGS, `-fdebug-prefix-map=${this.root}=.`, OPTIMIZED.has(source) ? "-O2" : "-O0"];
      const headers = [...(stage ? [`-I${stage}/include`] : []), "-Iinclude"];
      this.#run("gcc", [...flags, ...headers, ...(macro ? [`-D${macro}`] : []), "-c", source, "-o", object]);
      this.#objects.set(name, object);
    }
    return this.#objects.get(name);
  }

  #link(script, inputs) {
    const output = join(this.scratch, "linked");
    this.#run("ld", [...LINKER_FLAGS, "-T", script, "-o", output, ...inputs]);
    return readFileSync(output);
  }
}
