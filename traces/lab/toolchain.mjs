// Compiles and links the lab kernel and its programs. Needs gcc and binutils that can target i386.
import { execFileSync } from "node:child_process";
import { readdirSync, readFileSync } from "node:fs";
import { basename, join } from "node:path";
import { packDisk } from "./disk.mjs";

const COMPILER_FLAGS = [
  ...["-m32", "-march=i686", "-mgeneral-regs-only", "-mpreferred-stack-boundary=2", "-std=gnu11", "-ffreestanding"],
  ...["-fno-pie", "-fno-stack-protector", "-fcf-protection=none", "-fno-asynchronous-unwind-tables"],
  ...["-g", "-fno-omit-frame-pointer"],
  ...["-Wall", "-Wextra", "-Wno-unused-parameter", "-Werror", "-Iinclude"],
];
const LINKER_FLAGS = ["-m", "elf_i386", "--nmagic", "-z", "noexecstack", "--no-warn-rwx-segments"];
const OPTIMIZED = new Set(["user/crunch.c"]);

/** Builds from the sources under `root`, and keeps its objects in the folder `scratch`. */
export class Toolchain {
  #objects = new Map();

  constructor(root, scratch) {
    this.root = root;
    this.scratch = scratch;
  }

  disk() {
    const library = join(this.scratch, "library.a");
    const shared = [...this.#filesIn("user/lib", /\.c$/), ...this.#filesIn("common", /\.c$/)];
    this.#run("ar", ["rcsD", library, ...shared.map((source) => this.#compile(source))]);
    const programs = this.#filesIn("user", /\.c$/).map((source) => ({
      name: basename(source, ".c"),
      bytes: this.#link("user/program.ld", [this.#compile(source), library]),
    }));
    return packDisk([{ name: "README", bytes: readFileSync(join(this.root, "user/README")) }, ...programs]);
  }

  kernel(scenario, scenarios) {
    const files = this.#kernelFiles(scenario, scenarios);
    const script = files.find((file) => file.endsWith(".ld"));
    const objects = files.filter((file) => file !== script).map((source) => this.#compile(source, scenario.define));
    return this.#link(script, objects);
  }

  /** The files of a scenario's kernel: those of its base, with `swap` in place of the file of the same name. */
  #kernelFiles(scenario, scenarios) {
    if (!scenario.base) return [...this.#filesIn("kernel", /\.(c|S|ld)$/), ...this.#filesIn("common", /\.c$/)];
    const base = scenarios.find(({ name }) => name === scenario.base);
    if (!base) throw new Error(`${scenario.name}: there is no scenario named ${scenario.base}`);
    const files = this.#kernelFiles(base, scenarios);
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

  #compile(source, macro) {
    const name = macro ? `${macro}/${source}` : source;
    if (!this.#objects.has(name)) {
      const object = join(this.scratch, `${name.replaceAll("/", "-")}.o`);
      const flags = [...COMPILER_FLAGS, `-fdebug-prefix-map=${this.root}=.`, OPTIMIZED.has(source) ? "-O2" : "-O0"];
      this.#run("gcc", [...flags, ...(macro ? [`-D${macro}`] : []), "-c", source, "-o", object]);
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
