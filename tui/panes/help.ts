import { COMMAND_KEYS, labelOf, PANE_KEYS, SCREEN_KEYS } from "../keys.js";
import type { Pane } from "../pane.js";
import { type Line, pad, span } from "../text.js";

const KEYS_WIDTH = 8;
const COLUMN_WIDTH = 50;

type Entry = [keys: string, help: string];

function section(title: string, entries: Entry[]): Line[] {
  const lines = entries.map(([keys, help]) => [span(keys.padEnd(KEYS_WIDTH), "key"), help]);
  return [[span(title, "strong")], ...lines, []];
}

/** Every key, from the tables that give them their meaning. */
export function helpPane(panes: readonly Pane[]): Pane {
  const moves = section("Time (a capital letter goes backwards)", [
    ...COMMAND_KEYS.map(({ commands, help }): Entry => [labelOf(Object.keys(commands)), help]),
    ...panes.flatMap(({ keys }): Entry[] => (keys ? [[labelOf(Object.keys(keys.actions)), keys.help]] : [])),
  ]);
  const screen = section("Screen", SCREEN_KEYS);
  const tabs = section("Panes (see the underlines)", [
    ...panes.flatMap(({ key, title }): Entry[] => (key ? [[key, title]] : [])),
    ...PANE_KEYS,
  ]);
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
