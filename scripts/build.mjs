// Builds the product into dist/. With --types it also writes the library's declarations.
import { readdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { trainPrograms } from "../cli/startup/training.mjs";
import { bundleLibrary, bundlePrograms } from "./bundle.mjs";
import { node, ROOT } from "./npm.mjs";

const PROGRAMS = {
  faultline: "cli/main.ts",
  "faultline-qemu": "cli/qemu/main.ts",
  "writer-thread": "recorder/writer/writer-thread.ts",
  "sql-process": "replay/sql/process.ts",
  "test-runner": "cli/grading/runner.ts",
  "hunt-runner": "cli/hunt/runner.ts",
};

process.chdir(ROOT);
rmSync("dist", { recursive: true, force: true });
const inputs = await Promise.all([
  bundleLibrary("cli/library.ts", "dist/library.js"),
  bundlePrograms(PROGRAMS, "dist"),
]);

trainPrograms();

const bundled = new Set(inputs.flat().flatMap((path) => /.*node_modules\/(@[^/]+\/)?[^/]+/.exec(path)?.[0] ?? []));
const licences = [...bundled].sort().flatMap((folder) =>
  readdirSync(folder)
    .filter((name) => /^licen[cs]e/i.test(name))
    .map((name) => `${folder.split("node_modules/").at(-1)}\n\n${readFileSync(join(folder, name), "utf8")}`),
);
writeFileSync("dist/bundled-licences.txt", licences.join("\n\n"));

if (process.argv.includes("--types")) node(["node_modules/typescript/bin/tsc", "-p", "tsconfig.types.json"]);
