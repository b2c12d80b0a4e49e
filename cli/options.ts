/** Options that several commands share, and the checks of their values. */
import type { Options, PositionalOptions } from "yargs";
import { BadInput } from "../base/bad-input.js";
import { MEBIBYTE } from "../base/numbers.js";
import { MAX_JITTER, MAX_PREEMPTION_POINTS, MIN_JITTER } from "../emulator/core/perturber.js";
import { MIN_RAM_SIZE, RAM_SIZE } from "../emulator/core/types.js";
import type { Guest } from "../recorder/kernel/guest.js";

export const MAX_SEED = 2 ** 32 - 1;

type Given = string | string[];

/** Of an option that is given twice, the last counts. */
function last(given: Given): string {
  return String([given].flat().at(-1));
}

/** An option with one value, which `parse` checks. */
export function valueOption<T>(describe: string, parse: (text: string) => T) {
  return {
    type: "string",
    requiresArg: true,
    describe,
    coerce: (given: Given): T => parse(last(given)),
  } as const satisfies Options;
}

export function nonEmpty(flag: string, text: string): string {
  if (text === "") throw new BadInput(`${flag} cannot be empty`);
  return text;
}

export function textOption(flag: string, describe: string) {
  return valueOption(describe, (text) => nonEmpty(flag, text));
}

export function parseBoot(text: string, flag = "--boot"): Guest["boot"] {
  if (text === "kernel") return "multiboot";
  if (text === "disk") return "boot-sector";
  throw new BadInput(`${flag} takes "kernel" or "disk", not "${text}"`);
}

/** Decimal, hexadecimal or as in 5e9. */
export function wholeNumber(flag: string, text: string, least: number, most = Number.MAX_SAFE_INTEGER): number {
  const value = text.trim() === "" ? Number.NaN : Number(text.replace(/(?<=\d)[_,](?=\d{3})/g, ""));
  if (Number.isSafeInteger(value) && value >= least && value <= most) return value;
  const range = most === Number.MAX_SAFE_INTEGER ? `of at least ${least}` : `from ${least} to ${most}`;
  throw new BadInput(`${flag} takes a whole number ${range}, not "${text}"`);
}

export function numberOption(flag: string, describe: string, least: number, most?: number) {
  // yargs's own number type would turn a mistyped value into NaN before it could be quoted.
  return { ...valueOption(describe, (text) => wholeNumber(flag, text, least, most)), type: undefined };
}

export const TRACE_ARGUMENT = {
  type: "string",
  describe: "A trace file, or its number in .faultline/; by default the newest",
} as const satisfies PositionalOptions;

export const OUTPUT_OPTION = {
  ...textOption("-o", "Where to write the trace"),
  alias: "o",
  defaultDescription: "the next number in .faultline/",
} as const;

export const JSON_OPTION = { type: "boolean", describe: "Print the result as JSON" } as const satisfies Options;

/** Longer timers overflow. */
export const MAX_SECONDS = 2_000_000;

export function parseSeconds(flag: string, text: string): number {
  const seconds = Number(text.replace(/s$/, ""));
  if (seconds > 0 && seconds <= MAX_SECONDS) return seconds;
  throw new BadInput(`${flag} takes a number of seconds above 0 and up to ${MAX_SECONDS}, not "${text}"`);
}

export const REJECT_OPTION = {
  type: "string",
  requiresArg: true,
  describe: "End as failed if the guest prints this text; repeat it for more",
  coerce: (given: Given): string[] => [given].flat().map((text) => nonEmpty("--reject", String(text))),
} as const satisfies Options;

export const TIMEOUT_OPTION = valueOption("End a run as limit after this many seconds on the wall clock", (text) =>
  parseSeconds("--timeout", text),
);

export const JITTER_OPTION = numberOption(
  "--jitter",
  "Bring the next timer interrupt forward, about every so many steps",
  MIN_JITTER,
  MAX_JITTER,
);

export function parseAddresses(flag: string, text: string): number[] {
  const addresses = [...new Set(text.split(",").map((address) => wholeNumber(flag, address, 0)))];
  if (addresses.length <= MAX_PREEMPTION_POINTS) return addresses;
  throw new BadInput(`${flag} takes at most ${MAX_PREEMPTION_POINTS} addresses, not ${addresses.length}`);
}

export const PREEMPT_OPTION = valueOption("Preempt before the instructions at these addresses, with commas", (text) =>
  parseAddresses("--preempt", text),
);

/** As QEMU's -m takes it: a bare number counts MiB. Gives bytes. */
export function parseMemory(flag: string, text: string): number {
  const [, amount, unit] = /^(\d+(?:\.\d+)?) ?(?:([KMG])(?:i?B)?)?$/i.exec(text) ?? [];
  const bytes = Number(amount) * 1024 ** (1 + "KMG".indexOf(unit?.toUpperCase() ?? "M"));
  if (bytes % MEBIBYTE === 0 && bytes >= MIN_RAM_SIZE && bytes <= RAM_SIZE) return bytes;
  const range = `${MIN_RAM_SIZE / MEBIBYTE}M to ${RAM_SIZE / MEBIBYTE}M`;
  throw new BadInput(`${flag} takes a whole number of MiB from ${range}, not "${text}"`);
}

export const MEMORY_OPTION = {
  ...valueOption("The RAM of a RISC-V machine, as in 256M", (text) => parseMemory("--memory", text)),
  defaultDescription: "what the kernel uses",
} as const;

export const PROFILE_OPTION = textOption(
  "--profile",
  "A JSON file with the names that the kernel gives its processes' parts",
);

export const MAX_JOBS = 256;

export const JOBS_OPTION = {
  ...numberOption("--jobs", "How many runs at once", 1, MAX_JOBS),
  alias: "j",
  defaultDescription: "all cores",
} as const;

export interface Shard {
  /** From 1. */
  index: number;
  count: number;
}

export function parseShard(flag: string, text: string): Shard {
  const [index, count] = (/^(\d+)\/(\d+)$/.exec(text) ?? []).slice(1).map(Number);
  if (index >= 1 && index <= count) return { index, count };
  throw new BadInput(`${flag} takes I/N, with I from 1 to N, as in 2/4, not "${text}"`);
}

export const EXCLUDE_SOURCE_OPTION = {
  type: "string",
  requiresArg: true,
  describe: "Leave the sources that match this glob out of the trace; repeat it for more",
  coerce: (given: Given): string[] => [given].flat().map((text) => nonEmpty("--exclude-source", String(text))),
} as const satisfies Options;
