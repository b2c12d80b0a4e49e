// Rebuilds traces/images from the sources here, for the architectures named or for all.
import { mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { brotliCompressSync, constants } from "node:zlib";
import { imagesOf, LAB, SCENARIOS, sha256, sourceHash } from "./sources.mjs";
import { stageOf, TARGETS, Toolchain } from "./toolchain.mjs";

const BROTLI_WINDOW_BITS = 23;

/** The kernels are nearly the same, so one stream with a wide window holds them all in little more than one. */
function writeArchive(folder, builds) {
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
  const scenarios = builds.map(({ name, disk, kernel }) => [name, { disk: place(disk), kernel: place(kernel) }]);
  const index = { sources: sourceHash(), scenarios: Object.fromEntries(scenarios) };
  const params = { [constants.BROTLI_PARAM_LGWIN]: BROTLI_WINDOW_BITS };
  mkdirSync(folder, { recursive: true });
  writeFileSync(join(folder, "images.br"), brotliCompressSync(Buffer.concat(parts), { params }));
  writeFileSync(join(folder, "index.json"), `${JSON.stringify(index, null, 2)}\n`);
}

function build(arch, scratch) {
  const toolchain = new Toolchain(LAB, scratch, arch);
  const scenarios = JSON.parse(readFileSync(SCENARIOS, "utf8"));
  const stages = new Set(scenarios.map((scenario) => stageOf(scenario, scenarios)));
  const disks = new Map([...stages].map((stage) => [stage, toolchain.disk(stage)]));
  return scenarios
    .filter(({ only = arch }) => only === arch)
    .map((scenario) => ({
      name: scenario.name,
      disk: disks.get(stageOf(scenario, scenarios)),
      kernel: toolchain.kernel(scenario, scenarios),
    }));
}

for (const arch of process.argv.length > 2 ? process.argv.slice(2) : Object.keys(TARGETS)) {
  if (!Object.hasOwn(TARGETS, arch)) throw new Error(`there is no architecture "${arch}"`);
  const scratch = mkdtempSync(join(tmpdir(), "lab-kernel-"));
  try {
    writeArchive(imagesOf(arch), build(arch, scratch));
  } finally {
    rmSync(scratch, { recursive: true });
  }
}
