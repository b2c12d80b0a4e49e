import { closeSync, existsSync, mkdirSync, openSync, readdirSync, rmSync, statSync, writeFileSync } from "node:fs";
import { basename, join } from "node:path";
import { BadInput } from "../base/bad-input.js";
import { causeOf } from "../recorder/host/input-file.js";
import { printWarning } from "./print.js";

export const TRACE_FOLDER = ".faultline";

export function namesInFolder(): string[] {
  try {
    return existsSync(TRACE_FOLDER) ? readdirSync(TRACE_FOLDER) : [];
  } catch (error) {
    throw new BadInput(`cannot read ./${TRACE_FOLDER}: ${causeOf(error)}`);
  }
}

/** A bare number means that trace in the folder, unless a file has it for a name. */
function namedTrace(given: string): string {
  return /^\d+$/.test(given) && !existsSync(given) ? join(TRACE_FOLDER, `${given}.db`) : given;
}

/** The trace that the user named, or else the one that was finished last. */
export function tracePath(given: string | undefined): string {
  if (given !== undefined) return namedTrace(given);
  const names = namesInFolder();
  const [newest] = names
    .filter((name) => /^\d+\.db$/.test(name))
    .map((name) => ({
      name,
      number: Number.parseInt(name, 10),
      finished: statSync(join(TRACE_FOLDER, name), { throwIfNoEntry: false })?.mtimeMs ?? 0,
    }))
    .sort((a, b) => b.finished - a.finished || b.number - a.number);
  if (newest) return join(TRACE_FOLDER, newest.name);
  const partial = names.find((name) => name.endsWith(".partial"));
  const instead = partial ? join(TRACE_FOLDER, partial) : "a file";
  throw new BadInput(
    `no ${partial ? "finished " : ""}trace in ./${TRACE_FOLDER}. Make one with \`faultline record\`, or name ${instead}.`,
  );
}

/** A warning, if the newest recording has not been finished, and so is not the one that `tracePath` has chosen. */
export function unfinishedWarnings(chosen: string): string[] {
  const timeOf = (path: string): number => statSync(path, { throwIfNoEntry: false })?.mtimeMs ?? 0;
  const numberOf = (path: string): number => Number.parseInt(basename(path), 10);
  return namesInFolder()
    .filter((name) => /^\d+\.db\.partial$/.test(name))
    .map((name) => join(TRACE_FOLDER, name))
    .filter((path) => numberOf(path) > numberOf(chosen) || timeOf(path) > timeOf(chosen))
    .sort((a, b) => numberOf(b) - numberOf(a))
    .slice(0, 1)
    .map(
      (path) =>
        `this is ${chosen}. A newer recording is unfinished: it was killed, or is still running. Name ${path} to look at it.`,
    );
}

/** As `tracePath`, for a command. It warns of a newer recording that is unfinished. */
export function announcedTracePath(given: string | undefined): string {
  const path = tracePath(given);
  if (given === undefined) unfinishedWarnings(path).forEach(printWarning);
  return path;
}

/** Creating a file that must not exist yet succeeds for one process only. */
function createOnce(path: string): boolean {
  try {
    closeSync(openSync(path, "wx"));
    return true;
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code === "EEXIST") return false;
    throw error;
  }
}

function reserveNumber(advice: string): string {
  try {
    mkdirSync(TRACE_FOLDER, { recursive: true });
    const ignore = join(TRACE_FOLDER, ".gitignore");
    if (createOnce(ignore)) writeFileSync(ignore, "*\n");
    const highest = readdirSync(TRACE_FOLDER).reduce(
      (most, name) => Math.max(most, Number(/^(\d{1,12})\.db/.exec(name)?.[1] ?? 0)),
      0,
    );
    for (let number = highest + 1; ; number++) {
      const path = join(TRACE_FOLDER, `${number}.db`);
      if (!createOnce(`${path}.partial`)) continue;
      if (!existsSync(path)) return path;
      rmSync(`${path}.partial`);
    }
  } catch (error) {
    throw new BadInput(`cannot write in ./${TRACE_FOLDER}: ${causeOf(error)}. ${advice}`);
  }
}

/** Calls `write` with the path that the user named, or else with the next numbered one, which nobody else gets. */
export async function withOutputPath<T>(
  given: string | undefined,
  write: (path: string) => Promise<T>,
  advice = "Name another place with -o.",
): Promise<T> {
  if (given !== undefined) return write(given);
  const path = reserveNumber(advice);
  try {
    return await write(path);
  } catch (error) {
    if (statSync(`${path}.partial`, { throwIfNoEntry: false })?.size === 0) rmSync(`${path}.partial`);
    throw error;
  }
}
