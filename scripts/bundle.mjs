// A large file starts far sooner than a few hundred small ones. Both functions return the files that went in.
import { copyFileSync, mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { createRequire } from "node:module";
import { basename, join, relative } from "node:path";
import { build } from "esbuild";
import { ROOT } from "./npm.mjs";

const read = (path) => readFileSync(join(ROOT, path), "utf8");
const { dependencies } = JSON.parse(read("package.json"));

/**
 * The libraries that every recording loads are development dependencies, and so become part of the bundles. So does the
 * JavaScript of better-sqlite3, whose version is fixed in package.json to keep its native part in step.
 */
const LEFT_OUT = Object.keys(dependencies).filter((name) => name !== "better-sqlite3");
const leaveDependenciesOut = {
  name: "leave-dependencies-out",
  setup: (bundler) =>
    bundler.onResolve({ filter: new RegExp(`^(${LEFT_OUT.join("|")})(/|$)`) }, ({ importer }) =>
      relative(ROOT, importer).includes("node_modules") ? undefined : { external: true },
    ),
};

const OPTIONS = {
  absWorkingDir: ROOT,
  bundle: true,
  platform: "node",
  target: "node20",
  // Only better-sqlite3's search for its native part uses this, and recorder/sqlite.ts does without that.
  external: ["bindings"],
  plugins: [leaveDependenciesOut],
  alias: {
    // The build with no native part.
    msgpackr: "msgpackr/pack",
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

async function preludeFrom(source) {
  const { outputFiles } = await build({
    ...OPTIONS,
    entryPoints: [source],
    format: "iife",
    define: { "import.meta.url": "launcherUrl" },
    write: false,
  });
  return `const launcherUrl = require("node:url").pathToFileURL(__filename).href;\n${outputFiles[0].text}`;
}

/**
 * Makes NAME.cjs, a launcher, and the script that it runs, for each name in `entryPoints`. `preludes` has, by name, a
 * source that the launcher is to run before it loads the script.
 */
export async function bundlePrograms(entryPoints, outdir, preludes = {}) {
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
    const prelude = preludes[basename(stem)] ? await preludeFrom(preludes[basename(stem)]) : "";
    const launcher = read("cli/node-version.js") + prelude + read("scripts/launcher.cjs");
    // A launcher reads Latin-1, which takes no decoding. What is left beyond ASCII is in regular expressions.
    const ascii = text.replace(/[^\0-\x7f]/g, (unit) => `\\u${unit.charCodeAt(0).toString(16).padStart(4, "0")}`);
    writeFileSync(`${stem}.bundle.js`, ascii.replace(/\bimport\(\s*"/g, 'importModule("'));
    writeFileSync(`${stem}.cjs`, `#!/usr/bin/env node\n${launcher}`, { mode: 0o755 });
  }
  copyFileSync(join(ROOT, "node_modules/iced-x86/iced_x86_bg.wasm"), join(outdir, "iced_x86_bg.wasm"));
  return Object.keys(metafile.inputs);
}
