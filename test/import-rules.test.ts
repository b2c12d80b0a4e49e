/** Plants imports in a scratch project that has our Biome configuration, and runs Biome as CI does. */
import { spawnSync } from "node:child_process";
import { cpSync, mkdirSync, mkdtempSync, realpathSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { dirname, join, relative } from "node:path";
import { afterAll, beforeAll, describe, expect, it } from "vitest";

const ROOT = join(import.meta.dirname, "..");
const FLOORS = ["base", "emulator", "debuginfo", "arch", "recorder", "replay", "analyzer", "tui", "cli"];
const FORMS = {
  import: (path) => `import { value as other } from "${path}";\n\nexport const copy = other;\n`,
  "import type": (path) => `import type { Type as Other } from "${path}";\n\nexport type Copy = Other;\n`,
  "bare import": (path) => `import "${path}";\n`,
  "export from": (path) => `export { value as copy } from "${path}";\n`,
  "export type from": (path) => `export type { Type as Copy } from "${path}";\n`,
  "export all": (path) => `export * from "${path}";\n`,
  "import()": (path) => `export const copy = await import("${path}");\n`,
};
const EXPORTS = "export const value = 1;\nexport type Type = 1;\n";
const [UPWARD, NO_NODE, SEAM, APART, CIRCLE] = [/point up/, /no files/, /registry/, /never imports/, /cycle/];

/** The importing file, what it imports, and the complaint if there is to be one. `*` is a folder of the case's own. */
const CASES = [
  ...FLOORS.flatMap((from, row) => FLOORS.map((to, at) => [`${from}/*/a.ts`, `${to}/b.ts`, at > row ? UPWARD : null])),
  ["cli/*/a.tsx", "test/b.ts", UPWARD],
  ["emulator/*/a.ts", "node:fs", NO_NODE],
  ["recorder/*/a.ts", "node:fs", null],
  ["test/emulator/*/a.ts", "cli/b.ts", null],
  ...[
    ["x86", "riscv"],
    ["riscv", "x86"],
  ].flatMap(([own, other]) => [
    ["emulator/core/*/a.ts", `emulator/${own}/b.ts`, SEAM],
    ["arch/*/a.ts", `arch/${own}/b.ts`, SEAM],
    ["replay/*/a.ts", `emulator/${own}/cpu/b.ts`, SEAM],
    [`tui/*/${own}.ts`, `arch/${own}/b.ts`, SEAM],
    ["analyzer/*/not-index.ts", `arch/${own}/b.ts`, SEAM],
    [`emulator/${own}/*/a.ts`, `emulator/${other}/b.ts`, APART],
    [`arch/${own}/*/index.ts`, `emulator/${other}/b.ts`, APART],
    [`replay/${own}/*/a.ts`, `replay/${other}/b.ts`, APART],
    [`emulator/${own}/*/a.ts`, `arch/${own}/b.ts`, UPWARD],
    [`emulator/${own}/*/a.ts`, "emulator/core/b.ts", null],
    [`arch/${own}/*/a.ts`, `emulator/${own}/b.ts`, null],
    [`replay/dataflow/${own}/*/a.ts`, `arch/${own}/b.ts`, null],
    ["arch/*/index.ts", `arch/${own}/b.ts`, null],
    ["test/*/a.ts", `emulator/${own}/b.ts`, null],
  ]),
];

const scratch = realpathSync(mkdtempSync(join(tmpdir(), "faultline-imports-")));
// The folders above a checkout must not count.
const project = join(scratch, "cli", "x86", "checkout");
const placeOf = (file, form, index) => file.replace("*", `case${Object.keys(FORMS).indexOf(form)}-${index}`);
let lines = [];

function plant(file, text) {
  mkdirSync(dirname(join(project, file)), { recursive: true });
  writeFileSync(join(project, file), text);
}

function complaintsAbout(file) {
  return lines.filter((line) => line.startsWith("::error") && line.includes(`${file},`));
}

beforeAll(() => {
  mkdirSync(project, { recursive: true });
  for (const file of [".gitignore", "biome.json", "imports.grit"]) cpSync(join(ROOT, file), join(project, file));
  for (const [form, write] of Object.entries(FORMS)) {
    for (const [index, [from, to]] of CASES.entries()) {
      const file = placeOf(from, form, index);
      const isModule = to.startsWith("node:");
      if (!isModule) plant(to, EXPORTS);
      plant(file, write(isModule ? to : relative(dirname(file), to).replace(/\.ts$/, ".js")));
    }
    plant(placeOf("replay/*/a.ts", form, "circle"), `${write("./b.js")}\n${EXPORTS}`);
    plant(placeOf("replay/*/b.ts", form, "circle"), `${FORMS["export type from"]("./a.js")}\n${EXPORTS}`);
  }
  plant("replay/inline.ts", 'export type Copy = import("./b.js").Type;\n');
  plant("emulator/bare.ts", FORMS["bare import"]("fs"));
  const options = ["--error-on-warnings", "--reporter=github", "--max-diagnostics=none"];
  const biome = join(ROOT, "node_modules/.bin/biome");
  lines = spawnSync(biome, ["ci", ...options, "."], { cwd: project, encoding: "utf8" }).stdout.split("\n");
});
afterAll(() => rmSync(scratch, { recursive: true }));

describe.each(Object.keys(FORMS))("with %s, Biome", (form) => {
  it("refuses each import against the rules for its reason, and no other", () => {
    for (const [index, [from, to, complaint]] of CASES.entries()) {
      const expected = complaint ? [expect.stringMatching(complaint)] : [];
      expect.soft(complaintsAbout(placeOf(from, form, index)), `${from} imports ${to}`).toEqual(expected);
    }
  });

  it("refuses a circle that types close", () => {
    expect(complaintsAbout(placeOf("replay/*/b.ts", form, "circle"))).toEqual([expect.stringMatching(CIRCLE)]);
  });
});

it("refuses the spellings that would get round the rules", () => {
  expect(complaintsAbout("replay/inline.ts")).toEqual([expect.stringMatching(/Use import type/)]);
  expect(complaintsAbout("emulator/bare.ts")).toEqual([expect.stringMatching(/node: protocol/)]);
});
