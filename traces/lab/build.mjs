// Rebuilds traces/images from the sources here.
import { mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { brotliCompressSync, constants } from "node:zlib";
import { IMAGES, LAB, SCENARIOS, sha256, sourceHash } from "./sources.mjs";
import { Toolchain } from "./toolchain.mjs";

const BROTLI_WINDOW_BITS = 23;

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

const scratch = mkdtempSync(join(tmpdir(), "lab-kernel-"));
try {
  const toolchain = new Toolchain(LAB, scratch);
  const scenarios = JSON.parse(readFileSync(SCENARIOS, "utf8"));
  const kernels = scenarios.map((scenario) => [scenario.name, toolchain.kernel(scenario, scenarios)]);
  writeArchive(toolchain.disk(), kernels);
} finally {
  rmSync(scratch, { recursive: true });
}
