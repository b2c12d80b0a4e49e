// Bundles the product into dist/. A few large files start far sooner than a few hundred small ones.
// With --types it also writes the library's declarations.
import { readdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { createRequire } from "node:module";
import { join, relative } from "node:path";
import { build } from "esbuild";
import { node, ROOT } from "./npm.mjs";

process.chdir(ROOT);
rmSync("dist", { recursive: true, force: true });
const { dependencies } = JSON.parse(readFileSync("package.json", "utf8"));

/** yargs and msgpackr, which every recording loads, are development dependencies, and so become part of the bundle. */
const leaveDependenciesOut = {
  name: "leave-dependencies-out",
  setup: (bundler) =>
    bundler.onResolve({ filter: new RegExp(`^(${Object.keys(dependencies).join("|")})(/|$)`) }, ({ importer }) =>
      relative(ROOT, importer).includes("node_modules") ? undefined : { external: true },
    ),
};

const { metafile } = await build({
  absWorkingDir: ROOT,
  entryPoints: {
    main: "cli/main.ts",
    library: "cli/library.ts",
    "writer-thread": "recorder/writer-thread.ts",
    "sql-process": "replay/sql/process.ts",
    "hunt-runner": "cli/hunt/runner.ts",
  },
  outdir: "dist",
  bundle: true,
  splitting: true,
  format: "esm",
  platform: "node",
  target: "node20",
  plugins: [leaveDependenciesOut],
  alias: {
    // The build with no native part.
    msgpackr: "msgpackr/pack",
    // The build that wraps yargs's help between words.
    cliui: createRequire(join(ROOT, "node_modules/yargs/")).resolve("cliui"),
  },
  // This also puts the value of each numeric constant where it is used, which the interpreter depends on for speed.
  minifySyntax: true,
  metafile: true,
  logLevel: "warning",
});

const launcher = `#!/usr/bin/env node\n${readFileSync("cli/node-version.js", "utf8")}import("./main.js");\n`;
writeFileSync("dist/faultline.js", launcher, { mode: 0o755 });

const bundled = new Set(
  Object.keys(metafile.inputs).flatMap((path) => /.*node_modules\/(@[^/]+\/)?[^/]+/.exec(path)?.[0] ?? []),
);
const licences = [...bundled].sort().flatMap((folder) =>
  readdirSync(folder)
    .filter((name) => /^licen[cs]e/i.test(name))
    .map((name) => `${folder.split("node_modules/").at(-1)}\n\n${readFileSync(join(folder, name), "utf8")}`),
);
writeFileSync("dist/bundled-licences.txt", licences.join("\n\n"));

if (process.argv.includes("--types")) node(["node_modules/typescript/bin/tsc", "-p", "tsconfig.types.json"]);
