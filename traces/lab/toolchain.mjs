// Compiles and links the lab kernel and its programs. Needs gcc and binutils for the architecture.
import { execFileSync } from "node:child_process";
import { existsSync, readdirSync, readFileSync } from "node:fs";
import { basename, join, parse, posix } from "node:path";
import { packDisk, WRITABLE_SECTORS } from "./disk.mjs";

const COMPILER_FLAGS = [
  ...["-std=gnu11", "-ffreestanding", "-fno-pie", "-fno-stack-protector", "-fno-asynchronous-unwind-tables"],
  ...["-g", "-fno-omit-frame-pointer"],
  ...["-Wall", "-Wextra", "-Wno-unused-parameter", "-Werror"],
];
const LINKER_FLAGS = ["--nmagic", "-z", "noexecstack", "--no-warn-rwx-segments"];

/** By the name of the architecture's folder. */
export const TARGETS = {
  x86: {
    prefix: "",
    compiler: ["-m32", "-march=i686", "-mgeneral-regs-only", "-mpreferred-stack-boundary=2", "-fcf-protection=none"],
    linker: ["-m", "elf_i386"],
    programEntry: "program_start",
  },
  riscv: {
    prefix: "riscv64-unknown-elf-",
    compiler: [
      ...["-march=rv64imac_zicsr_zifencei", "-mabi=lp64", "-mcmodel=medany", "-mno-relax", "-msmall-data-limit=0"],
      // The shared C keeps addresses in 32 bits: see include/layout.h.
      ...["-Wno-pointer-to-int-cast", "-Wno-int-to-pointer-cast"],
      "-fsigned-char",
    ],
    linker: ["--no-relax", "--discard-locals"],
    programEntry: "program_entry",
  },
};

/** Every other file is built with -O0. The trampoline does not run where it is linked, so it gets no lines. */
const FILE_FLAGS = { "user/crunch.c": "-O2", "riscv/common/bytes.c": "-O2", "riscv/kernel/trampoline.S": "-g0" };

const CODE = /\.(c|S)$/;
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

  constructor(root, scratch, arch = "x86") {
    this.root = root;
    this.scratch = scratch;
    this.arch = arch;
    this.target = TARGETS[arch];
  }

  /** A stage's disk is writable, and has the stage's programs after the usual ones. */
  disk(stage) {
    const objectsIn = (folder, from) =>
      this.#filesIn(from, folder, CODE).map((source) => [parse(source).name, this.#compile(source, from)]);
    const added = (folder) => (stage ? objectsIn(folder, stage) : []);
    const library = join(this.scratch, stage ? "stage-library.a" : "library.a");
    const shared = [...objectsIn("user/lib"), ...objectsIn("common"), ...added("user/lib")];
    this.#run("ar", ["rcsD", library, ...shared.map(([, object]) => object)]);
    const programs = [...new Map([...objectsIn("user"), ...added("user")])].map(([name, object]) => ({
      name,
      bytes: this.#link("user/program.ld", ["-e", this.target.programEntry, object, library]),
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
    if (!scenario.base) return ["kernel", "common"].flatMap((folder) => this.#filesIn("", folder, KERNEL_SOURCE));
    const inherited = this.#kernelFiles(baseOf(scenario, scenarios), scenarios);
    const added = scenario.stage ? this.#filesIn(scenario.stage, "kernel", KERNEL_SOURCE) : [];
    const files = [...new Map([...inherited, ...added].map((file) => [basename(file), file])).values()];
    if (!scenario.swap) return files;
    const replaced = files.findIndex((file) => basename(file) === basename(scenario.swap));
    if (replaced < 0) throw new Error(`${scenario.name}: ${scenario.swap} replaces no kernel file`);
    return files.with(replaced, scenario.swap);
  }

  #run(tool, args) {
    const options = { cwd: this.root, env: { ...process.env, PWD: this.root }, stdio: "inherit" };
    execFileSync(this.target.prefix + tool, args, options);
  }

  /** A folder of the lab or of a stage, and its counterpart for the architecture if there is one. */
  #folders(stage, folder) {
    const both = ["", this.arch].map((arch) => posix.join(stage ?? "", arch, folder));
    return both.filter((path) => existsSync(join(this.root, path)));
  }

  /** In the order of their names, whichever of the two folders they lie in. */
  #filesIn(stage, folder, pattern) {
    return this.#folders(stage, folder)
      .flatMap((path) => readdirSync(join(this.root, path)).map((name) => `${path}/${name}`))
      .filter((file) => pattern.test(file))
      .sort((one, other) => (basename(one) < basename(other) ? -1 : 1));
  }

  #compile(source, stage, macro) {
    const name = [stage, macro, source].filter(Boolean).join("/");
    if (!this.#objects.has(name)) {
      const object = join(this.scratch, `${name.replaceAll("/", "-")}.o`);
      const flags = [...this.target.compiler, ...COMPILER_FLAGS, `-fdebug-prefix-map=${this.root}=.`];
      const headers = [...(stage ? this.#folders(stage, "include") : []), ...this.#folders("", "include")];
      const macros = [stage && `STAGE_${basename(stage).toUpperCase()}`, macro].filter(Boolean);
      const options = [...headers.map((folder) => `-I${folder}`), ...macros.map((name) => `-D${name}`)];
      this.#run("gcc", [...flags, FILE_FLAGS[source] ?? "-O0", ...options, "-c", source, "-o", object]);
      this.#objects.set(name, object);
    }
    return this.#objects.get(name);
  }

  #link(script, inputs) {
    const output = join(this.scratch, "linked");
    this.#run("ld", [...this.target.linker, ...LINKER_FLAGS, "-T", script, "-o", output, ...inputs]);
    return readFileSync(output);
  }
}
