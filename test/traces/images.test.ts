import { readFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, it } from "vitest";
import { LAB_ARCHITECTURES, listScenarios, loadScenario } from "../../recorder/kernel/scenarios.js";
import { imagesOf, LAB, sha256, sourceHash } from "../../traces/lab/sources.mjs";
import { EXPECTED } from "./expected.js";

const names = listScenarios().map(({ name }) => name);

describe.each(LAB_ARCHITECTURES)("the lab kernel's images for %s", (arch) => {
  const index = JSON.parse(readFileSync(join(imagesOf(arch), "index.json"), "utf8"));

  it("were built from the present sources (if not, run `node traces/lab/build.mjs`)", () => {
    expect(index.sources).toBe(sourceHash());
  });

  it.each(listScenarios(arch).map(({ name }) => name))(
    "%s unpacks to what was built, and names no folder of the machine that built it",
    (name) => {
      const { kernel, disk, sourceRoot } = loadScenario(name, arch);
      expect(sha256(kernel)).toBe(index.scenarios[name].kernel.sha256);
      expect(sha256(disk)).toBe(index.scenarios[name].disk.sha256);
      expect(sourceRoot).toBe(LAB);
      const bytes = Buffer.concat([kernel, disk]);
      expect(bytes.includes("traces/lab") || bytes.includes("lab-kernel-")).toBe(false);
    },
  );

  it("has none for an unknown name", () => {
    expect(loadScenario("nonesuch", arch)).toBeUndefined();
    expect(loadScenario("constructor", arch)).toBeUndefined();
  });
});

describe("the expected endings", () => {
  it("cover every scenario", () => {
    expect(Object.keys(EXPECTED)).toEqual(names);
  });

  it.each(names.filter((name) => EXPECTED[name]?.faulty))("%s points at exactly one source line", (name) => {
    const { file, text } = EXPECTED[name].faulty;
    expect(readFileSync(join(LAB, file), "utf8").split(text)).toHaveLength(2);
  });
});
