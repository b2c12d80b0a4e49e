/** Reads a kernel's layout back from a trace, where it is JSON that anyone may have written. */
import { dword, integer, list, oneOf, record, type Shape } from "../../emulator/devices/state.js";
import type { ArrayLayout, FreeFramesLayout, KernelLayout } from "../kernel/kernel-layout.js";
import { PROFILES } from "../kernel/profiles.js";

const MAX_ARRAY_LENGTH = 1 << 22;
const MAX_NAMES = 4096;
const SYSCALL_ARGUMENTS = 3;

const array = record<ArrayLayout>({ address: dword, stride: dword, length: integer(0, MAX_ARRAY_LENGTH) });
const field = record({ offset: dword, size: dword });
const registers = list(oneOf("eax", "ecx", "edx", "ebx", "esp", "ebp", "esi", "edi"), 0, SYSCALL_ARGUMENTS);
const freeList = record({ kind: oneOf("list"), head: dword });
const freeStack = record({ kind: oneOf("stack"), slots: array, count: dword });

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
  return stored.kind === "list" ? freeList(stored, "freeFrames") : freeStack(stored, "freeFrames");
}

export function parseLayout(json: unknown): KernelLayout {
  try {
    const stored: KernelLayout = JSON.parse(text(json, "layout"));
    const { processes, syscallArguments } = stored;
    const syscalls = list((name, path) => (name === null ? null : text(name, path)), 0, MAX_NAMES);
    return {
      profile: text(stored.profile, "profile"),
      currentProcess: array(stored.currentProcess, "currentProcess"),
      processes: processes === undefined ? undefined : array(processes, "processes"),
      fields: valuesOf(stored.fields, (key) => Object.hasOwn(PROFILES[0].fields, key), field),
      states: valuesOf(stored.states, (key) => /^-?\d+$/.test(key), text),
      endedStates: stored.endedStates && list(text, 0, MAX_NAMES)(stored.endedStates, "endedStates"),
      execCall: stored.execCall === undefined ? undefined : text(stored.execCall, "execCall"),
      syscalls: syscalls(stored.syscalls, "syscalls"),
      syscallArguments: syscallArguments === "stack" ? "stack" : registers(syscallArguments, "syscallArguments"),
      freeFrames: freeFramesOf(stored.freeFrames),
    };
  } catch (error) {
    throw new Error('its "layout" is malformed', { cause: error });
  }
}
