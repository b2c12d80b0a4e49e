/** The lines around the panes: the header, pane titles, the message line and the keys. */

import { grouped } from "../base/numbers.js";
import type { Controller, Search } from "./controller.js";
import type { Desk } from "./desk.js";
import { LANDMARKS } from "./landmarks.js";
import type { Slot } from "./layout.js";
import type { LineEditor } from "./line-editor.js";
import { clamp } from "./numbers.js";
import type { Pane } from "./pane.js";
import { clip, type Line, restyle, span, spread, widthOf } from "./text.js";

const PROGRESS_WIDTH = 20;
const WIDE = 120;
/** With less than this for each tab, a slot shows short titles. */
const ROOM_FOR_TITLE = 25;

type Hint = [keys: string, meaning: string];

function hints(list: Hint[]): Line {
  return list.flatMap(([keys, meaning], index) => [
    index === 0 ? " " : "  ",
    span(keys, "key"),
    span(` ${meaning}`, "muted"),
  ]);
}

export function header({ scene, step, desk }: Controller): Line {
  const { headline, outcome } = scene.explanation;
  const { width } = desk.size;
  const name = width >= WIDE ? [span("faultline", "key"), "  "] : [];
  const total = span(` of ${grouped(scene.debugger.timeline.end)} `, "muted");
  const left = [" ", ...name, outcome === "ok" ? span(headline, "good", "strong") : span(headline, "error")];
  const now = [span("step ", "muted"), span(grouped(step), "strong")];
  return spread(left, [...now, widthOf([...left, ...now, total]) < width ? total : " "], width);
}

function tab({ title: full, shortTitle, key = "" }: Pane, isShort: boolean): Line {
  const title = (isShort && shortTitle) || full;
  const at = key ? title.toLowerCase().indexOf(key) : -1;
  return at < 0 ? [title] : [title.slice(0, at), span(title[at], "mnemonic"), title.slice(at + 1)];
}

function rule(width: number): Line {
  return [span("─".repeat(Math.max(width, 0)), "muted")];
}

/** A rule with the slot's tabs. The one in front is bold, and with the focus it is inverse too. */
export function titleOf(desk: Desk, slot: Slot): Line {
  const front = desk.frontOf(slot.areas);
  const { note, legend, above, below } = front.drawing;
  const windows = desk.tabsOf(slot);
  const tabs = windows.flatMap((window): Line => {
    const name = [" ", ...tab(window.pane, slot.width < windows.length * ROOM_FOR_TITLE), " "];
    if (window === desk.focus) return restyle(name, "key", "cursor");
    return restyle(name, window === front ? "strong" : "muted");
  });
  // Code goes on beyond the pane as a matter of course.
  const more =
    (above || below) && front.pane.area !== "code" ? [span(` ${above ? "↑" : ""}${below ? "↓" : ""} `, "muted")] : [];
  const room = slot.width - widthOf(more) - 1;
  const left = clip([...rule(1), ...tabs, ...(note.length > 0 ? [...rule(1), " ", ...note, " "] : [])], room);
  const right = legend.length > 0 && widthOf([...left, ...legend]) + 4 < room ? [" ", ...legend, " "] : [];
  return [...left, ...rule(room - widthOf([...left, ...right])), ...right, ...more, ...rule(1)];
}

/** A report that says `40%` or `4 of 10` gets a bar. */
function progress({ command, progress: text }: Search): Line {
  const [, part, whole = 100] = /(\d+)(?:%| of (\d+))/.exec(text) ?? [];
  const done = Math.round(clamp(Number(part) / Number(whole) || 0, 0, 1) * PROGRESS_WIDTH);
  const bar = [span("█".repeat(done), "accent"), span("░".repeat(PROGRESS_WIDTH - done), "muted"), " "];
  return [" ", ...(part === undefined ? [] : bar), text || `Working on ${command}…`];
}

/** A long line scrolls to keep the caret in view. */
function prompt({ label, before, after }: LineEditor, width: number): Line {
  const [caret = " ", ...rest] = after;
  const room = width - widthOf([label]) - 5;
  const visible = [...before].slice(-room);
  while (visible.length > 0 && widthOf([visible.join("")]) > room) visible.shift();
  const shown = visible.join("");
  return [" ", span(label, "key"), shown === before ? shown : `…${shown}`, span(caret, "cursor"), rest.join("")];
}

export function messageLine({ search, editor, message, desk }: Controller): Line {
  if (search?.isShown) return progress(search);
  if (editor) return prompt(editor, desk.size.width);
  if (message) return [" ", ...message];
  const { enter, question, isTransient } = desk.focus.pane;
  if (isTransient) return hints([["Esc", "close"]]);
  const list: Hint[] = [enter ? ["↑↓ Enter", enter] : ["↑↓", "scroll"]];
  if (question) list.push(["/", question.label]);
  list.push(["Tab", "pane"], ["b", "break"], ["u U", "undo, redo"], ["z", desk.isZoomed ? "restore" : "enlarge"]);
  while (widthOf(hints(list)) >= desk.size.width) list.pop();
  return hints(list);
}

export function keyLine({ search, editor, desk, scene }: Controller): Line {
  const { width } = desk.size;
  if (search?.isShown) return hints([["Esc", "cancel"]]);
  if (editor?.choices.length) return [" ", editor.choices.join("  ")];
  if (editor) {
    return hints([
      ["Enter", "accept"],
      ["Tab", "complete"],
      ["↑↓", "history"],
      ["Esc", "close"],
    ]);
  }
  const landmarks = LANDMARKS.filter(({ name }) => scene.explanation.findings[0]?.[name]);
  const moves: Hint[] = [
    ...landmarks.map(({ key, name }): Hint => [key, name]),
    ["←→", width >= WIDE ? "instruction" : "step"],
    ["N n", "line"],
    ["C c", "run"],
    ["S s", "into"],
    ["F f", "out"],
    ["[ ]", "event"],
    ["- +", "zoom"],
  ];
  const always = hints([
    [":", width >= WIDE ? "command" : "cmd"],
    ["?", "keys"],
    ["q", "quit"],
  ]);
  while (moves.length > 0 && widthOf([...hints(moves), ...always]) >= width) moves.pop();
  return spread(hints(moves), width >= WIDE ? [...always, " "] : always, width);
}
