import { existsSync, readdirSync } from "node:fs";
import { join } from "node:path";
import { BadInput } from "../recorder/bad-input.js";

const TRACE_FOLDER = ".faultline";

/** The trace that the user named, or else the newest. */
export function tracePath(given: string | undefined): string {
  if (given !== undefined) return given;
  const names = existsSync(TRACE_FOLDER) ? readdirSync(TRACE_FOLDER).filter((name) => /^\d+\.db$/.test(name)) : [];
  const newest = names.sort((a, b) => Number.parseInt(a, 10) - Number.parseInt(b, 10)).at(-1);
  if (!newest) throw new BadInput(`no trace in ./${TRACE_FOLDER}. Make one with \`faultline record\`, or name a file.`);
  return join(TRACE_FOLDER, newest);
}
