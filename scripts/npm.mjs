// What `npm start` and `npm test` need in order to work on a fresh clone.
import { spawnSync } from "node:child_process";
import { existsSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";

export const ROOT = fileURLToPath(new URL("..", import.meta.url));
const STANDARD_ERROR = 2;

/** Runs Node, and exits with its status unless that is one of `accepted`. */
export function node(args, { accepted = [0], stdio = "inherit" } = {}) {
  const { status } = spawnSync(process.execPath, args, { cwd: ROOT, stdio });
  if (!accepted.includes(status)) process.exit(status ?? 1);
}

function isInstalled() {
  const { dependencies, devDependencies } = JSON.parse(readFileSync(join(ROOT, "package.json"), "utf8"));
  const names = Object.keys({ ...dependencies, ...devDependencies });
  // The native part is missing after an install that was cut short, and unusable after a change of Node.
  const opensDatabase = ["--input-type=commonjs", "-e", "require('better-sqlite3')(':memory:')"];
  return (
    names.every((name) => existsSync(join(ROOT, "node_modules", name, "package.json"))) &&
    spawnSync(process.execPath, opensDatabase, { cwd: ROOT }).status === 0
  );
}

export function installIfNeeded() {
  if (isInstalled()) return;
  console.error("Installing the dependencies. Where SQLite has to be compiled, this takes a few minutes.");
  const options = { cwd: ROOT, stdio: ["ignore", STANDARD_ERROR, STANDARD_ERROR], shell: true };
  const { status } = spawnSync("npm ci --include=dev --no-audit --no-fund", options);
  if (status !== 0) process.exit(status ?? 1);
}
