/** Where panes go, for each size of terminal. */
import { clamp } from "./numbers.js";

export interface Size {
  width: number;
  height: number;
}

/** A pane names the area that it belongs in. Small terminals put several areas in one slot, as tabs. */
export type Area = "timeline" | "code" | "story" | "log" | "memory" | "stack" | "variables" | "registers";

export interface Slot extends Size {
  areas: Area[];
}

export interface Split extends Size {
  direction: "row" | "column";
  parts: Layout[];
}

export type Layout = Slot | Split;

export const SMALLEST: Size = { width: 60, height: 18 };
const ROOMY: Size = { width: 120, height: 36 };
const THREE_COLUMNS = 150;
const REGISTERS: Size = { width: 33, height: 9 };
/** Enough for the whole of a usual story. */
const STORY_HEIGHT = 19;
/** The header, the message line and the keys. */
export const CHROME_HEIGHT = 3;

type Plan = (size: Size) => Layout;

export function slot(...areas: Area[]): Plan {
  return (size) => ({ ...size, areas });
}

/** Each part has a length in cells, or below 1 a share. The last takes what is left. Columns have a divider between. */
function split(direction: Split["direction"], ...plans: [...[number, Plan][], Plan]): Plan {
  return (size) => {
    const side = direction === "row" ? "width" : "height";
    const room = size[side] - (direction === "row" ? plans.length - 1 : 0);
    let left = room;
    const parts = plans.map((entry) => {
      const [wanted, plan] = Array.isArray(entry) ? entry : [left, entry];
      const length = wanted < 1 ? Math.round(wanted * room) : wanted;
      left -= length;
      return plan({ ...size, [side]: length });
    });
    return { ...size, direction, parts };
  };
}

function compact({ width }: Size): Plan {
  const side = clamp(Math.round(width * 0.4), REGISTERS.width, 48);
  const upper = split("row", [width - side - 1, slot("code")], slot("stack", "variables", "registers"));
  return split("column", [0.42, upper], slot("story", "log", "memory"));
}

function roomy({ width }: Size, height: number): Plan {
  const right = Math.round(width * 0.47);
  const state: [number, Plan][] =
    width >= THREE_COLUMNS
      ? [
          [0.27, split("row", [right - REGISTERS.width - 1, slot("stack")], slot("registers"))],
          [0.21, slot("variables")],
        ]
      : [
          [0.26, slot("stack", "variables")],
          [0.22, slot("registers")],
        ];
  return split(
    "row",
    [
      width - right - 1,
      split("column", [Math.max(Math.round(height * 0.48), height - STORY_HEIGHT), slot("code")], slot("story")),
    ],
    split("column", ...state, [0.28, slot("memory")], slot("log")),
  );
}

/** The layout of everything between the header and the message line, for a run with this many lanes. */
export function layOut(size: Size, lanes: number): Layout {
  const isRoomy = size.width >= ROOMY.width && size.height >= ROOMY.height;
  const hasAxis = size.height >= 30;
  const timeline = 1 + clamp(lanes, 1, Math.floor(size.height / 8)) + (hasAxis ? 1 : 0);
  const plan = split(
    "column",
    [timeline, slot("timeline")],
    isRoomy ? roomy(size, size.height - CHROME_HEIGHT - timeline) : compact(size),
  );
  return plan({ width: size.width, height: size.height - CHROME_HEIGHT });
}

export function slotsOf(layout: Layout): Slot[] {
  return "parts" in layout ? layout.parts.flatMap(slotsOf) : [layout];
}
