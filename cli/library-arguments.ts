/**
 * The checks of what scripts pass to the library, since JavaScript callers have no compiler to make them. A value that
 * cannot be used is `BadInput`. One that can be used, though hardly as it was meant, gets a warning.
 */

import { inspect } from "node:util";
import { BadInput } from "../base/bad-input.js";
import { MAX_JITTER, MIN_JITTER } from "../emulator/core/perturber.js";
import { MAX_CPUS } from "../emulator/core/types.js";
import { MAX_STEPS } from "../recorder/format/schema.js";
import { readProfile } from "../recorder/kernel/profile-file.js";
import { splitCommands } from "./command-lines.js";
import type { ExplainSettings, RecordSettings, TestSettings } from "./library-types.js";
import {
  MAX_JOBS,
  MAX_SEED,
  nonEmpty,
  parseAddresses,
  parseBoot,
  parseMemory,
  parseSeconds,
  parseShard,
  wholeNumber,
} from "./options.js";

/** Gives the value to use. A setting that is undefined is never checked. */
type Check<T> = (name: string, value: unknown, warn: (text: string) => void) => T;
type Checks = Record<string, Check<unknown>>;
type Checked<Table extends Checks> = { [Name in keyof Table]?: ReturnType<Table[Name]> };

const MAX_SHOWN_LENGTH = 60;
/** The share of their pairs of letters that two names need in common, for one to be offered for the other. */
const MIN_LIKENESS = 0.4;

function shown(value: unknown): string {
  const whole = inspect(value, { depth: 0, breakLength: Number.POSITIVE_INFINITY }).replace(/\s*\n\s*/g, " ");
  return whole.length > MAX_SHOWN_LENGTH ? `${whole.slice(0, MAX_SHOWN_LENGTH)}…` : whole;
}

function mismatch(name: string, wanted: string, value: unknown): string {
  return `${name} takes ${wanted}, not ${shown(value)}`;
}

export function checkedString(name: string, value: unknown): string {
  if (typeof value === "string") return value;
  throw new BadInput(mismatch(name, "a string", value));
}

export function checkedPath(name: string, value: unknown): string {
  if (typeof value === "string" && !value.includes("\0")) return value;
  throw new BadInput(mismatch(name, "a path, as a string", value));
}

/** A path, a number in .faultline/, or undefined for the newest there. */
export function checkedTrace(value: unknown): string | undefined {
  if (value === undefined) return undefined;
  return checkedPath("trace", typeof value === "number" ? String(value) : value);
}

/** Text to look for on the console. It may come as the bytes of a file. */
const text: Check<string> = (name, value) =>
  nonEmpty(name, checkedString(name, value instanceof Uint8Array ? Buffer.from(value).toString() : value));

export const checkedStrings: Check<string[]> = (name, value) => {
  if (!Array.isArray(value)) {
    const example = typeof value === "string" ? `. Write [${shown(value)}]` : "";
    throw new BadInput(`${mismatch(name, "an array of strings", value)}${example}`);
  }
  return value.map((item, index) => checkedString(`${name}[${index}]`, item));
};

/** It may be spelt out, as one from the environment or a command line is. */
function whole(least: number, most: number): Check<number> {
  return (name, value) => {
    const isSpelt = typeof value !== "object" || Array.isArray(value);
    return wholeNumber(name, isSpelt ? String(value) : shown(value), least, most);
  };
}

/** `reading` says what any other value than true or false counts as. */
function flag(reading: (value: unknown) => boolean): Check<boolean> {
  return (name, value, warn) => {
    if (typeof value !== "boolean")
      warn(`${mismatch(name, "true or false", value)}, which counts as ${reading(value)}`);
    return reading(value);
  };
}

const signal: Check<AbortSignal | undefined> = (name, value, warn) => {
  if (value === null) return undefined;
  if (typeof value === "object" && "aborted" in value) return value as AbortSignal;
  warn(`${mismatch(name, "an AbortSignal", value)}, which is ignored`);
  return undefined;
};

export const RECORD_SETTINGS = {
  output: (name, value) => nonEmpty(name, checkedPath(name, value)),
  commands: (name, value, warn) => splitCommands(checkedStrings(name, value, warn)),
  cpus: whole(1, MAX_CPUS),
  seed: whole(0, MAX_SEED),
  memory: (name, value) => parseMemory(name, typeof value === "object" ? shown(value) : String(value)),
  jitter: whole(MIN_JITTER, MAX_JITTER),
  preempt: (name, value) => {
    if (!Array.isArray(value)) throw new BadInput(mismatch(name, "an array of addresses", value));
    return value.length > 0 ? parseAddresses(name, value.map(shown).join()) : undefined;
  },
  expect: text,
  reject: (name, value, warn) =>
    checkedStrings(name, typeof value === "string" ? [value] : value, warn).map((each) => nonEmpty(name, each)),
  timeout: (name, value) => parseSeconds(name, typeof value === "object" ? shown(value) : String(value)),
  profile: (name, value) => readProfile(checkedPath(name, value)),
  prompt: text,
  maxSteps: whole(1, MAX_STEPS),
  boot: (name, value) => (value ? parseBoot(checkedString(name, value), name) : undefined),
  sources: flag(Boolean),
  excludeSource: checkedStrings,
  signal,
} satisfies Record<keyof RecordSettings, Check<unknown>>;

export const TEST_SETTINGS = {
  jobs: whole(1, MAX_JOBS),
  shard: (name, value) => parseShard(name, checkedString(name, value)),
  output: RECORD_SETTINGS.output,
  excludeSource: checkedStrings,
  signal,
} satisfies Record<keyof TestSettings, Check<unknown>>;

export const EXPLAIN_SETTINGS = {
  base: (name, value) => nonEmpty(name, checkedPath(name, value)),
  hints: flag((value) => value !== false),
  races: flag(Boolean),
  output: text,
  syscall: text,
  signal,
} satisfies Record<keyof ExplainSettings, Check<unknown>>;

/** With its first and last letters counted again, so that short names and abbreviations have pairs enough. */
function letterPairs(name: string): string[] {
  const letters = `^${name.toLowerCase().replace(/[-_]/g, "")}$`;
  return Array.from(letters.slice(1), (letter, index) => letters[index] + letter);
}

function unknownSetting(name: string, known: string[]): string {
  const pairs = letterPairs(name);
  const likeness = (other: string): number => {
    const others = letterPairs(other);
    return (2 * pairs.filter((pair) => others.includes(pair)).length) / (pairs.length + others.length);
  };
  const [likeliest] = known.toSorted((a, b) => likeness(b) - likeness(a));
  const advice =
    likeness(likeliest) >= MIN_LIKENESS ? `Did you mean ${likeliest}?` : `The settings are ${known.join(", ")}.`;
  return `there is no setting ${shown(name)}, so it is ignored. ${advice}`;
}

const emitted = new Set<string>();

/** The settings to use, and the warnings about them. Node prints each of those once, for a script that never looks. */
export function checkedSettings<Table extends Checks>(
  table: Table,
  given: unknown = {},
): { settings: Checked<Table>; warnings: string[] } {
  const settings: Record<string, unknown> = {};
  const warnings: string[] = [];
  const warn = (warning: string): void => {
    warnings.push(warning);
    if (!emitted.has(warning)) process.emitWarning(warning, "FaultlineWarning");
    emitted.add(warning);
  };
  const wrongKind = (): string => mismatch("settings", "an object", given);
  if (given === null || typeof given === "string" || Array.isArray(given)) throw new BadInput(wrongKind());
  // A number is the index that `paths.map(explain)` passes.
  if (typeof given !== "object" && typeof given !== "number") warn(`${wrongKind()}, which is ignored`);
  const values: Record<string, unknown> = Object(given);
  for (const name of Object.keys(values))
    if (!Object.hasOwn(table, name)) warn(unknownSetting(name, Object.keys(table)));
  for (const [name, check] of Object.entries(table))
    if (values[name] !== undefined) settings[name] = check(name, values[name], warn);
  return { settings: settings as Checked<Table>, warnings };
}
