import { COMMAND_KEYS, labelOf, SCREEN_KEYS } from "../keys.js";
import type { Pane } from "../pane.js";
import { type Line, pad, span } from "../text.js";

const KEYS_WIDTH = 8;
const COLUMN_WIDTH = 50;

function section(title: string, entries: [string, string][]): Line[] {
  const lines = entries.map(([keys, help]) => [span(keys.padEnd(KEYS_WIDTH), "key"), help]);
  return [[span(title, "strong")], ...lines, []];
}

/** Every key, from the tables that give them their meaning. */
export function helpPane(panes: readonly Pane[]): Pane {
  const moves = section("Time (a capital letter goes backwards)", [
    ...COMMAND_KEYS.map(({ commands, help }): [string, string] => [labelOf(Object.keys(commands)), help]),
    ...panes.flatMap(({ keys = [] }) => keys.map(({ key, help }): [string, string] => [key, help])),
  ]);
  const screen = section("Screen", SCREEN_KEYS);
  const tabs = section(
    "Panes (underlined)",
    panes.flatMap(({ key, title }): [string, string][] => (key ? [[key, title]] : [])),
  );
  return {
    title: "Keys",
    key: "?",
    area: "story",
    isTransient: true,
    draw() {
      const left = [...moves, ...screen].slice(0, -1);
      return { rows: left.map((line, row) => ({ line: [" ", ...pad(line, COLUMN_WIDTH), ...(tabs[row] ?? [])] })) };
    },
  };
}
