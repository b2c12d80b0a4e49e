import { PAGE_SIZE } from "../../emulator/core/types.js";
import type { Pane, Row, Scene } from "../pane.js";
import { pad, span } from "../text.js";

const MAX_NAME_WIDTH = 12;

/** The selected frame's arguments and locals. A star marks a change, and a number that may be an address is in hex too. */
export function variablesPane({ debugger: engine }: Scene): Pane {
  const nothing = { step: -1, frame: "", values: new Map<string, string>() };
  let [before, now] = [nothing, nothing];
  return {
    title: "Variables",
    shortTitle: "Vars",
    key: "v",
    area: "variables",
    enter: "print",
    draw() {
      const variables = engine.variables();
      const { cfa, function: owner } = engine.frame;
      const frame = `${engine.process?.pid} ${cfa} ${owner}`;
      // A name that an inner block uses again is told apart by how many further out have it.
      const keys = variables.map(
        ({ name }, index) => `${name} ${variables.slice(index).filter((other) => other.name === name).length}`,
      );
      if (engine.step !== now.step) before = now;
      now = { step: engine.step, frame, values: new Map(variables.map(({ value }, index) => [keys[index], value])) };
      const nameWidth = Math.min(Math.max(...variables.map(({ name }) => name.length)), MAX_NAME_WIDTH);
      const rows = variables.map(({ name, kind, value }, index): Row => {
        const isChanged = before.frame === frame && (before.values.get(keys[index]) ?? value) !== value;
        const label = pad([kind === "argument" ? span(name, "accent") : name], nameWidth);
        const shown = isChanged ? span(`${value}*`, "changed") : value.startsWith("<") ? span(value, "muted") : value;
        const inHex = /^\d+$/.test(value) && Number(value) >= PAGE_SIZE ? `  0x${BigInt(value).toString(16)}` : "";
        return { line: [...label, span(" = ", "muted"), shown, span(inHex, "muted")], command: `print ${name}` };
      });
      return { rows: rows.length > 0 ? rows : [{ line: [span("None in this frame.", "muted")] }], subject: frame };
    },
  };
}
