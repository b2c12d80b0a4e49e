// Where the images come from, and a hash that says whether they are up to date.
import { createHash } from "node:crypto";
import { readdirSync, readFileSync } from "node:fs";
import { dirname, join, sep } from "node:path";
import { fileURLToPath } from "node:url";

export const LAB = dirname(fileURLToPath(import.meta.url));
export const IMAGES = join(LAB, "../images");
export const SCENARIOS = join(LAB, "../scenarios.json");

const SOURCE_FILE = /(\.(c|h|S|ld|mjs)|README)$/;

/** Each architecture has an archive of its own, so that a demo unpacks only one. */
export function imagesOf(arch) {
  return arch === "x86" ? IMAGES : join(IMAGES, arch);
}

export function sha256(data) {
  return createHash("sha256").update(data).digest("hex");
}

/** Covers all that goes into an image. A scenario's wording and commands, and a checkout's line ends, do not. */
export function sourceHash() {
  const names = readdirSync(LAB, { recursive: true }).map((name) => name.replaceAll(sep, "/"));
  const files = names
    .filter((name) => SOURCE_FILE.test(name))
    .sort()
    .map((name) => [name, readFileSync(join(LAB, name), "utf8").replaceAll("\r\n", "\n")]);
  const scenarios = JSON.parse(readFileSync(SCENARIOS, "utf8"));
  const recipes = scenarios.map(({ name, base, stage, swap, define, only }) => [name, base, stage, swap, define, only]);
  return sha256(JSON.stringify([files, recipes]));
}
