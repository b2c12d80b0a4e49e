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

/** Which of its two versions has to work is for recorder/format/sqlite.ts to say. */
const OPENS_DATABASE = 'import("./recorder/format/sqlite.ts").then((sqlite) => sqlite.openInMemory())';

function isInstalled() {
  const { dependencies, devDependencies } = JSON.parse(readFileSync(join(ROOT, "package.json"), "utf8"));
  const names = Object.keys({ ...dependencies, ...devDependencies }).filter((name) => !/^better-sqlite3/.test(name));
  // The native part is missing after an install that was cut short, and may be unusable after a change of Node.
  return (
    names.every((name) => existsSync(join(ROOT, "node_modules", name, "package.json"))) &&
    spawnSync(process.execPath, ["--import", "tsx", "-e", OPENS_DATABASE], { cwd: ROOT }).status === 0
  );
}

function npm(command) {
  const options = { cwd: ROOT, stdio: ["ignore", STANDARD_ERROR, STANDARD_ERROR], shell: true };
  const { status } = spawnSync(`npm ${command}`, options);
  if (status !== 0) process.exit(status ?? 1);
}

export function installIfNeeded() {
  if (isInstalled()) return;
  console.error("Installing the dependencies.");
  npm("ci --include=dev --no-audit --no-fund --ignore-scripts");
  if (isInstalled()) return;
  console.error("SQLite has to be fetched or compiled for this Node, which may take a few minutes.");
  npm("rebuild better-sqlite3");
}
