/** Breakpoints as the code panes show them. */
import type { CodeLocation, Debugger } from "../replay/debugger/index.js";
import type { Row } from "./pane.js";
import { type Line, span } from "./text.js";

/** A row of code whose command sets a breakpoint at `location`, or deletes the ones that it has. */
export function codeRow(
  { breakpoints }: Debugger,
  location: string,
  isHere: (location: CodeLocation) => boolean,
  line: Line,
): Row {
  const here = breakpoints.filter(({ locations }) => locations.some(isHere));
  if (here.length === 0) return { line: [" ", ...line], command: `break ${location}` };
  return {
    line: [span(here.some(({ enabled }) => enabled) ? "●" : "○", "fault"), ...line],
    command: `delete ${here.map(({ number }) => number).join(" ")}`,
  };
}

/** The arrow at the place of the selected frame: solid for the next instruction, hollow for a call in progress. */
export function arrow({ position }: Debugger, isHere: boolean): Line[number] {
  return isHere ? span(position.frame === 0 ? "▶" : "▷", "key") : " ";
}
