/** Reads a kernel's layout back from a trace, where it is JSON that anyone may have written. */
import { dword, integer, list, oneOf, record, type Shape } from "../../emulator/devices/state.js";
import type { ArrayLayout, FreeFramesLayout, KernelLayout } from "../kernel/kernel-layout.js";
import { checkedProfile, profilesWith } from "../kernel/profile-file.js";
import { PROCESS_FIELDS, PROFILES } from "../kernel/profiles.js";

const MAX_ARRAY_LENGTH = 1 << 22;
const MAX_NAMES = 4096;
const SYSCALL_ARGUMENTS = 3;

const address = integer(Number.MIN_SAFE_INTEGER, Number.MAX_SAFE_INTEGER);
const array = record<ArrayLayout>({ address, stride: dword, length: integer(0, MAX_ARRAY_LENGTH) });
const field = record({ offset: dword, size: dword });
const freeList = record({ kind: oneOf("list"), head: address });
const freeLists = record({ kind: oneOf("lists"), heads: array });
const freeStack = record({ kind: oneOf("stack"), slots: array, count: address });

const text: Shape<string> = (value, path) => {
  if (typeof value !== "string") throw new Error(`${path} is not text`);
  return value;
};

function valuesOf<T>(object: object, isKey: (key: string) => boolean, shape: Shape<T>): Record<string, T> {
  const entries = Object.entries(object).filter(([key]) => isKey(key));
  return Object.fromEntries(entries.map(([key, value]) => [key, shape(value, key)]));
}

function freeFramesOf(stored: FreeFramesLayout | undefined): FreeFramesLayout | undefined {
  if (stored === undefined) return undefined;
  if (stored.kind === "lists") return freeLists(stored, "freeFrames");
  return stored.kind === "list" ? freeList(stored, "freeFrames") : freeStack(stored, "freeFrames");
}

export function parseLayout(json: unknown): KernelLayout {
  try {
    const stored: KernelLayout = JSON.parse(text(json, "layout"));
    const { processes, syscallArguments } = stored;
    const syscalls = list((name, path) => (name === null ? null : text(name, path)), 0, MAX_NAMES);
    // Format 1 has only the name of a built-in profile.
    const builtIn = PROFILES.find(({ name }) => name === stored.profile) ?? {};
    return {
      profile: text(stored.profile, "profile"),
      definition: profilesWith(checkedProfile(stored.definition ?? builtIn))[0],
      pointerSize: integer(4, 8)(stored.pointerSize ?? 4, "pointerSize"),
      currentProcess: array(stored.currentProcess, "currentProcess"),
      processes: processes === undefined ? undefined : array(processes, "processes"),
      fields: valuesOf(stored.fields, (key) => PROCESS_FIELDS.some((name) => name === key), field),
      states: valuesOf(stored.states, (key) => /^-?\d+$/.test(key), text),
      syscalls: syscalls(stored.syscalls, "syscalls"),
      syscallArguments:
        syscallArguments === "stack" ? "stack" : list(text, 0, SYSCALL_ARGUMENTS)(syscallArguments, "syscallArguments"),
      freeFrames: freeFramesOf(stored.freeFrames),
    };
  } catch (error) {
    throw new Error('its "layout" is malformed', { cause: error });
  }
}
