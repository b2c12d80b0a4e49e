/**
 * Reads a stranger's git repository. Only plumbing that looks at stored objects is used, and every transport is
 * forbidden, so no hook, filter or other program that the repository names can run.
 */
import { spawnSync } from "node:child_process";
import { existsSync } from "node:fs";
import { dirname, join, resolve } from "node:path";
import { decodeText } from "../host/text-file.js";

const TIMEOUT_MS = 5000;
const MAX_OUTPUT_BYTES = 64 * 1024 * 1024;
const MAX_COMMITS = 2000;
/** A pause this long between two commits separates one piece of work from the one before. */
const PAUSE_SECONDS = 60 * 24 * 3600;

function git(folder: string, args: readonly string[], input?: string): Buffer | undefined {
  const inherited = Object.entries(process.env).filter(([name]) => !name.startsWith("GIT_"));
  const env = { ...Object.fromEntries(inherited), GIT_ALLOW_PROTOCOL: "none", GIT_NO_LAZY_FETCH: "1" };
  const { status, stdout } = spawnSync("git", ["-C", resolve(folder), "-c", "core.fsmonitor=false", ...args], {
    env,
    input,
    timeout: TIMEOUT_MS,
    maxBuffer: MAX_OUTPUT_BYTES,
  });
  return status === 0 ? stdout : undefined;
}

function isInRepository(folder: string): boolean {
  return existsSync(join(folder, ".git")) || (dirname(folder) !== folder && isInRepository(dirname(folder)));
}

/** The commit that the latest work started from: the last before a long pause, or else the first. */
export function startingCommit(folder: string): string | undefined {
  if (!isInRepository(resolve(folder))) return undefined;
  const listing = git(folder, [
    "rev-list",
    "--first-parent",
    "--timestamp",
    `--max-count=${MAX_COMMITS}`,
    "HEAD",
    "--",
  ]);
  const commits = [...String(listing ?? "").matchAll(/^(\d+) (\w+)$/gm)].map(([, time, id]) => ({
    time: Number(time),
    id,
  }));
  return (commits.find(({ time }, index) => commits[index - 1]?.time - time > PAUSE_SECONDS) ?? commits.at(-1))?.id;
}

/** The files under `folder` in a revision: the id of each, by its path from there. Undefined if there is no such revision. */
export function filesAt(folder: string, revision: string): Map<string, string> | undefined {
  const listing = revision.startsWith("-") ? undefined : git(folder, ["ls-tree", "-r", "-z", revision]);
  const entries = listing?.toString().matchAll(/\d+ blob (\w+)\t([^\0]*)\0/g);
  return entries && new Map([...entries].map(([, id, path]) => [path, id]));
}

/** The text of files, by id. Those that the repository lacks are left out. */
export function textsOf(folder: string, ids: readonly string[]): Map<string, string> {
  const batch = git(folder, ["cat-file", "--batch"], ids.map((id) => `${id}\n`).join("")) ?? Buffer.alloc(0);
  const texts = new Map<string, string>();
  for (let at = 0, end = batch.indexOf("\n"); end >= 0; end = batch.indexOf("\n", at)) {
    const [id, , size] = batch.toString("latin1", at, end).split(" ");
    at = end + 1;
    if (size === undefined) continue;
    texts.set(id, decodeText(batch.subarray(at, at + Number(size))));
    at += Number(size) + 1;
  }
  return texts;
}
