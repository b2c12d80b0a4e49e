// Bundles the product into dist/. A few large files start far sooner than a few hundred small ones.
import { chmodSync, rmSync } from "node:fs";
import { fileURLToPath } from "node:url";
import { build } from "esbuild";

process.chdir(fileURLToPath(new URL("..", import.meta.url)));
rmSync("dist", { recursive: true, force: true });
await build({
  entryPoints: {
    faultline: "cli/main.ts",
    "writer-thread": "recorder/writer-thread.ts",
    "sql-process": "replay/sql/process.ts",
  },
  outdir: "dist",
  bundle: true,
  splitting: true,
  format: "esm",
  platform: "node",
  target: "node20",
  packages: "external",
  // This also puts the value of each numeric constant where it is used, which the interpreter depends on for speed.
  minifySyntax: true,
  logLevel: "warning",
});
chmodSync("dist/faultline.js", 0o755);
