// Rebuilds traces/images from the sources here. Needs gcc and binutils that can target i386.
import { execFileSync } from "node:child_process";
import { mkdirSync, mkdtempSync, readdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { basename, join } from "node:path";
import { brotliCompressSync, constants } from "node:zlib";
import { packDisk } from "./disk.mjs";
import { IMAGES, LAB, SCENARIOS, sha256, sourceHash } from "./sources.mjs";

const COMPILER_FLAGS = [
  ...["-m32", "-march=i686", "-mgeneral-regs-only", "-mpreferred-stack-boundary=2", "-std=gnu11", "-ffreestanding"],
  ...["-fno-pie", "-fno-stack-protector", "-fcf-protection=none", "-fno-asynchronous-unwind-tables"],
  ...["-g", "-fno-omit-frame-pointer", `-fdebug-prefix-map=${LAB}=.`],
  ...["-Wall", "-Wextra", "-Wno-unused-parameter", "-Werror", "-Iinclude"],
];
const LINKER_FLAGS = ["-m", "elf_i386", "--nmagic", "-z", "noexecstack", "--no-warn-rwx-segments"];
const OPTIMIZED = new Set(["user/crunch.c"]);
const BROTLI_WINDOW_BITS = 23;

const scratch = mkdtempSync(join(tmpdir(), "lab-kernel-"));
const objects = new Map();

function run(tool, args) {
  execFileSync(tool, args, { cwd: LAB, env: { ...process.env, PWD: LAB }, stdio: "inherit" });
}

function filesIn(folder, pattern) {
  const names = readdirSync(join(LAB, folder)).filter((name) => pattern.test(name));
  return names.sort().map((name) => `${folder}/${name}`);
}

function compile(source) {
  if (!objects.has(source)) {
    const object = join(scratch, `${source.replaceAll("/", "-")}.o`);
    run("gcc", [...COMPILER_FLAGS, OPTIMIZED.has(source) ? "-O2" : "-O0", "-c", source, "-o", object]);
    objects.set(source, object);
  }
  return objects.get(source);
}

function link(script, inputs) {
  const output = join(scratch, "linked");
  run("ld", [...LINKER_FLAGS, "-T", script, "-o", output, ...inputs]);
  return readFileSync(output);
}

function buildDisk() {
  const library = join(scratch, "library.a");
  run("ar", ["rcsD", library, ...[...filesIn("user/lib", /\.c$/), ...filesIn("common", /\.c$/)].map(compile)]);
  const programs = filesIn("user", /\.c$/).map((source) => ({
    name: basename(source, ".c"),
    bytes: link("user/program.ld", [compile(source), library]),
  }));
  return packDisk([{ name: "README", bytes: readFileSync(join(LAB, "user/README")) }, ...programs]);
}

/** The files of a scenario's kernel: those of its base, with `swap` in place of the file of the same name. */
function kernelFiles(scenario, scenarios) {
  if (!scenario.base) return [...filesIn("kernel", /\.(c|S|ld)$/), ...filesIn("common", /\.c$/)];
  const base = scenarios.find(({ name }) => name === scenario.base);
  if (!base) throw new Error(`${scenario.name}: there is no scenario named ${scenario.base}`);
  const files = kernelFiles(base, scenarios);
  if (!scenario.swap) return files;
  const replaced = files.findIndex((file) => basename(file) === basename(scenario.swap));
  if (replaced < 0) throw new Error(`${scenario.name}: ${scenario.swap} replaces no kernel file`);
  return files.with(replaced, scenario.swap);
}

function buildKernel(files) {
  const script = files.find((file) => file.endsWith(".ld"));
  return link(script, files.filter((file) => file !== script).map(compile));
}

/** The kernels are nearly the same, so one stream with a wide window holds them all in little more than one. */
function writeArchive(disk, kernels) {
  const parts = [];
  const places = new Map();
  const place = (bytes) => {
    const digest = sha256(bytes);
    if (!places.has(digest)) {
      const offset = parts.reduce((sum, part) => sum + part.length, 0);
      places.set(digest, { offset, size: bytes.length, sha256: digest });
      parts.push(bytes);
    }
    return places.get(digest);
  };
  const index = {
    sources: sourceHash(),
    disk: place(disk),
    kernels: Object.fromEntries(kernels.map(([name, bytes]) => [name, place(bytes)])),
  };
  const params = { [constants.BROTLI_PARAM_LGWIN]: BROTLI_WINDOW_BITS };
  mkdirSync(IMAGES, { recursive: true });
  writeFileSync(join(IMAGES, "images.br"), brotliCompressSync(Buffer.concat(parts), { params }));
  writeFileSync(join(IMAGES, "index.json"), `${JSON.stringify(index, null, 2)}\n`);
}

try {
  const scenarios = JSON.parse(readFileSync(SCENARIOS, "utf8"));
  const kernels = scenarios.map((scenario) => [scenario.name, buildKernel(kernelFiles(scenario, scenarios))]);
  writeArchive(buildDisk(), kernels);
} finally {
  rmSync(scratch, { recursive: true });
}
