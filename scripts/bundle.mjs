// A large file starts far sooner than a few hundred small ones. Both functions return the files that went in.
import { mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { createRequire } from "node:module";
import { join, relative } from "node:path";
import { build } from "esbuild";
import { ROOT } from "./npm.mjs";
import { withMemoryLimit } from "./wasm-memory.mjs";

const read = (path) => readFileSync(join(ROOT, path), "utf8");

/** Few commands use these. The other dependencies are part of the bundles, but for SQLite, which is never imported. */
const LEFT_OUT = ["ink", "picomatch", "prismjs", "react", "yaml"];
const leaveDependenciesOut = {
  name: "leave-dependencies-out",
  setup: (bundler) =>
    bundler.onResolve({ filter: new RegExp(`^(${LEFT_OUT.join("|")})(/|$)`) }, ({ importer }) =>
      relative(ROOT, importer).includes("node_modules") ? undefined : { external: true },
    ),
};

/** 64 MB. It needs 3. */
const DISASSEMBLER_PAGES = 1024;

const OPTIONS = {
  absWorkingDir: ROOT,
  bundle: true,
  platform: "node",
  target: "node20",
  plugins: [leaveDependenciesOut],
  alias: {
    // The build with no native part.
    msgpackr: "msgpackr/unpack",
    // The build that wraps yargs's help between words.
    cliui: createRequire(join(ROOT, "node_modules/yargs/")).resolve("cliui"),
  },
  // This also puts the value of each numeric constant where it is used, which the interpreter depends on for speed.
  minifySyntax: true,
  minifyWhitespace: true,
  lineLimit: 200,
  legalComments: "none",
  metafile: true,
  logLevel: "warning",
};

/** iced-x86 reads its WebAssembly from beside its code. */
const AS_COMMON_JS = `import { createRequire as requireFrom } from "node:module";
const require = requireFrom(import.meta.url);
const __dirname = require("node:url").fileURLToPath(new URL(".", import.meta.url));`;

/** An ES module. It needs the programs beside it. */
export async function bundleLibrary(source, outfile) {
  const { metafile } = await build({
    ...OPTIONS,
    entryPoints: [source],
    outfile,
    format: "esm",
    banner: { js: AS_COMMON_JS },
  });
  return Object.keys(metafile.inputs);
}

/** It keeps to old syntax, so that an old Node gets as far as the check of its version. */
async function bundleLauncher() {
  const { outputFiles } = await build({
    ...OPTIONS,
    entryPoints: ["cli/startup/launcher.ts"],
    format: "iife",
    target: "es2018",
    supported: { "dynamic-import": true },
    write: false,
  });
  return `#!/usr/bin/env node\n${read("cli/node-version.js")}${outputFiles[0].text}`;
}

/** Makes NAME.cjs, a launcher, and the script that it runs, for each name in `entryPoints`. */
export async function bundlePrograms(entryPoints, outdir) {
  const launcher = await bundleLauncher();
  const { metafile, outputFiles } = await build({
    ...OPTIONS,
    entryPoints,
    outdir,
    format: "cjs",
    // Every start reads the whole script.
    minifyIdentifiers: true,
    define: { "import.meta.url": "importMetaUrl" },
    banner: { js: '(function (require, importModule, importMetaUrl, __dirname) { "use strict"; const module = {};' },
    footer: { js: "})" },
    write: false,
  });
  mkdirSync(outdir, { recursive: true });
  for (const { path, text } of outputFiles) {
    const stem = path.replace(/\.js$/, "");
    // A launcher reads Latin-1, which takes no decoding. What is left beyond ASCII is in regular expressions.
    const ascii = text.replace(/[^\0-\x7f]/g, (unit) => `\\u${unit.charCodeAt(0).toString(16).padStart(4, "0")}`);
    writeFileSync(`${stem}.bundle.js`, ascii.replace(/\bimport\(\s*"/g, 'importModule("'));
    writeFileSync(`${stem}.cjs`, launcher, { mode: 0o755 });
  }
  const disassembler = readFileSync(join(ROOT, "node_modules/iced-x86/iced_x86_bg.wasm"));
  writeFileSync(join(outdir, "iced_x86_bg.wasm"), withMemoryLimit(disassembler, DISASSEMBLER_PAGES));
  return Object.keys(metafile.inputs);
}
