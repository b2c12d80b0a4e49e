/** The keys that run a debugger command. A capital letter goes backwards. */
import { LANDMARKS } from "./landmarks.js";

export interface CommandKeys {
  help: string;
  /** The command of each key. */
  commands: Record<string, string>;
  /** The command takes a count, and many cost about as much as one. */
  batches?: boolean;
}

export const COMMAND_KEYS: CommandKeys[] = [
  {
    help: "go to the cause, access or symptom",
    commands: Object.fromEntries(LANDMARKS.map(({ key, name }) => [key, `goto ${name}`])),
  },
  { help: "an instruction back or on", commands: { left: "reverse-stepi", right: "stepi" }, batches: true },
  { help: "a line back or on, over calls", commands: { N: "reverse-next", n: "next" } },
  { help: "a line back or on, into calls", commands: { S: "reverse-step", s: "step" } },
  { help: "back to the call, or on to the return", commands: { F: "reverse-finish", f: "finish" } },
  { help: "run back or on to a breakpoint", commands: { C: "reverse-continue", c: "continue" } },
  { help: "the start or the end of the run", commands: { "<": "goto start", ">": "goto end" } },
  { help: "undo or redo a move", commands: { u: "undo", U: "redo" } },
];

/** The other keys that work everywhere, as the list of keys shows them. `Controller` acts on them. */
export const SCREEN_KEYS: [keys: string, help: string][] = [
  ["↑ ↓ j k", "select; also PgUp PgDn Home End"],
  ["Enter W", "go to the selection; why it printed"],
  ["b", "set or clear a breakpoint on the line"],

  ["/", "filter events; address to walk or dump"],
  [":", "a command: help, print, watch, sql …"],
  ["Esc", "cancel a search; close what is open"],
  ["q", "quit"],
];

export const PANE_KEYS: [keys: string, help: string][] = [
  ["Tab", "the next in view"],
  ["z", "enlarge or restore"],
];

const LABELS: Record<string, string | undefined> = { left: "←", right: "→" };

export function labelOf(keys: string[]): string {
  return keys.map((key) => LABELS[key] ?? key).join(" ");
}

export function commandKeysOf(key: string): CommandKeys | undefined {
  return COMMAND_KEYS.find(({ commands }) => Object.hasOwn(commands, key));
}
