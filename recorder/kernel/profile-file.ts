/** A profile as a user writes it: JSON with the names that differ from a built-in profile's. */
import { BadInput } from "../../base/bad-input.js";
import { readInputFile } from "../host/input-file.js";
import { decodeText } from "../host/text-file.js";
import { type KernelProfile, PORTS, PROCESS_FIELDS, PROFILES, type ProfileDifferences } from "./profiles.js";

const MAX_PROFILE_BYTES = 1024 * 1024;
const MAX_ARGUMENTS = 3;

export interface ProfileChanges extends ProfileDifferences {
  /** The built-in profile that supplies the rest. By default, the one that then fits the kernel best. */
  extends?: string;
}

/** Returns what a value has to be, if it is not. */
type Check = (value: unknown) => string | undefined;

const isName = (value: unknown): boolean => typeof value === "string" && value !== "";
const isNames = (value: unknown): value is string[] => Array.isArray(value) && value.every(isName);
const isObject = (value: unknown): value is object =>
  typeof value === "object" && value !== null && !Array.isArray(value);
const name: Check = (value) => (isName(value) ? undefined : "a name in quotes");
const names: Check = (value) => (isNames(value) ? undefined : "a list of names");

const CHECKS: Record<keyof ProfileChanges, Check> = {
  name,
  extends: (value) =>
    PROFILES.some((profile) => profile.name === value)
      ? undefined
      : PROFILES.map((profile) => `"${profile.name}"`).join(" or "),
  cpus: name,
  currentProcess: name,
  processes: name,
  fields: (value) => (isObject(value) ? undefined : 'an object, as in {"size": "sz"}'),
  endedStates: names,
  readyStates: names,
  sleepingStates: names,
  execCall: name,
  syscallTable: name,
  syscallPrefix: (value) => (typeof value === "string" ? undefined : "a text in quotes"),
  syscallArguments: (value) =>
    value === "stack" || (isNames(value) && value.length <= MAX_ARGUMENTS)
      ? undefined
      : `"stack" or a list of up to ${MAX_ARGUMENTS} registers`,
  freeFrames: (value) =>
    isObject(value) &&
    ["list", "count,stack"].includes(Object.keys(value).sort().join()) &&
    Object.values(value).every(isName)
      ? undefined
      : '{"list": NAME} or {"stack": NAME, "count": NAME}',
};
const FIELD_CHECKS = Object.fromEntries(PROCESS_FIELDS.map((field) => [field, name]));

function checkKeys(object: object, checks: Record<string, Check>, prefix: string): void {
  for (const [key, value] of Object.entries(object)) {
    if (!Object.hasOwn(checks, key))
      throw new Error(`it has no use for "${prefix}${key}". The keys there are ${Object.keys(checks).join(", ")}`);
    const wanted = checks[key](value);
    if (wanted !== undefined) throw new Error(`"${prefix}${key}" has to be ${wanted}`);
  }
}

/** Throws an error that names the key at fault. */
export function checkedProfile(value: unknown): ProfileChanges {
  if (!isObject(value)) throw new Error('it has to be a JSON object, as in {"fields": {"size": "sz"}}');
  checkKeys(value, CHECKS, "");
  checkKeys((value as ProfileChanges).fields ?? {}, FIELD_CHECKS, "fields.");
  return value;
}

export function readProfile(path: string): ProfileChanges {
  const text = decodeText(readInputFile(path, MAX_PROFILE_BYTES));
  try {
    return checkedProfile(JSON.parse(text));
  } catch (error) {
    const cause = (error as Error).message.replace(/\s+/g, " ");
    throw new BadInput(
      `cannot use the profile ${path}: ${error instanceof SyntaxError ? `it is not JSON: ${cause}` : cause}`,
    );
  }
}

/** The whole profiles that some changes may mean. */
export function profilesWith({ extends: base, ...changes }: ProfileChanges, architecture = ""): KernelProfile[] {
  return PROFILES.filter((profile) => profile.name === (base ?? profile.name)).map((profile) => {
    const port = PORTS[architecture]?.[profile.name];
    return { ...profile, ...port, ...changes, fields: { ...profile.fields, ...port?.fields, ...changes.fields } };
  });
}
