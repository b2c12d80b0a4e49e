import { grouped, hex } from "../../base/numbers.js";
import type { Step } from "../../emulator/core/types.js";
import { LANDMARKS, storySteps } from "../landmarks.js";
import { type Activity, Columns, chooseLanes, type Lane, lanesOf } from "../lanes.js";
import { clamp } from "../numbers.js";
import type { Pane, Scene } from "../pane.js";
import { type Line, pad, restyle, type Span, span } from "../text.js";
import { TimeScale } from "../time-scale.js";

const GLYPHS: Record<Activity, Span> = {
  none: span(" "),
  waiting: span("·", "muted"),
  running: span("━", "muted"),
  syscall: span("┿", "syscall"),
  fault: span("▲", "fault"),
};
const FINDING = span("◆", "changed");
const CURSOR = span("┃", "key");
const LEGEND: [Span, string][] = [
  [GLYPHS.running, "running"],
  [GLYPHS.syscall, "system call"],
  [GLYPHS.fault, "fault"],
  [FINDING, "story"],
];
const NAME_WIDTH = 7;
const MAX_ZOOM = 2 ** 24;
const TICK_GAP = 6;
const LEGEND_FROM_WIDTH = 140;

export const TIMELINE_LEGEND: Line[] = LEGEND.map(([glyph, meaning]) => [glyph, span(` ${meaning}`, "muted")]);

interface Mark {
  step: Step;
  pid: number | null;
  glyph: Span;
}

/** The sites of the first finding by their keys, and then every other step that a story speaks of. */
function marksOf({ debugger: { timeline }, explanation }: Scene): Mark[] {
  const mark = (step: Step, glyph: Span): Mark => {
    const sql = "SELECT pid FROM switches WHERE step <= ? AND pid IS NOT NULL ORDER BY step DESC LIMIT 1";
    return { step, glyph, pid: timeline.trace.get<{ pid: number }>(sql, step)?.pid ?? null };
  };
  const sites = LANDMARKS.flatMap(({ name, key }) => {
    const site = explanation.findings[0]?.[name];
    return site ? [mark(site.step, span(key, name))] : [];
  });
  const others = storySteps(explanation).filter((step) => !sites.some((site) => site.step === step));
  return [...sites, ...others.map((step) => mark(step, FINDING))];
}

function axis({ edges }: Columns): Line {
  let text = "";
  for (let column = 0; column < edges.length; column = text.length + TICK_GAP) {
    const tick = `╰${grouped(edges[column])}`;
    if (column + tick.length < edges.length) text = text.padEnd(column) + tick;
    else break;
  }
  return [span(text, "muted")];
}

/** A lane for each process, with what it did and where the cursor is. */
export function timelinePane(scene: Scene): Pane {
  const { timeline } = scene.debugger;
  const { trace } = timeline;
  const lanes = lanesOf(trace);
  const marks = marksOf(scene);
  const scale = TimeScale.of(trace, storySteps(scene.explanation));
  const pidWidth = String(lanes.at(-1)?.pid ?? "").length;
  let zoom = 1;
  let cached: { key: string; columns: Columns } | undefined;

  /** The view stays put until the cursor leaves it, and is then centred on the cursor. */
  const columnsFor = (count: number): Columns => {
    const key = `${count} ${zoom}`;
    if (cached?.key === key && cached.columns.columnOf(timeline.step) >= 0) return cached.columns;
    const from = clamp(scale.positionOf(timeline.step) - 0.5 / zoom, 0, 1 - 1 / zoom);
    const edges = Array.from({ length: count + 1 }, (_, column) => scale.stepAt(from + column / count / zoom));
    edges[count] = Math.max(edges[count], timeline.step) + 1;
    cached = { key, columns: new Columns(trace, edges) };
    return cached.columns;
  };

  const labelOf = ({ pid, programs }: Lane, isCurrent: boolean): Line => {
    const image = programs.findLast(({ first_step }) => first_step <= timeline.step) ?? programs[0];
    const text = pid === null ? "machine" : `${String(pid).padStart(pidWidth)} ${image.program ?? "?"}`;
    return [...pad([span(text, isCurrent ? "strong" : "muted")], pidWidth + 1 + NAME_WIDTH), " "];
  };

  const cellsOf = (lane: Lane, columns: Columns): Line => {
    const cells = columns.edges.slice(1).map((_, column) => GLYPHS[columns.activity(lane, column)]);
    const taken = new Set<number>();
    let cursor = columns.columnOf(timeline.step);
    for (const { step, pid, glyph } of marks) {
      let column = columns.columnOf(step);
      if (column < 0 || (pid ?? lanes[0].pid) !== lane.pid) continue;
      // Two sites in one column are both shown, side by side.
      if (taken.has(column) && glyph !== FINDING) column += column + 1 < cells.length ? 1 : -1;
      if (taken.has(column)) continue;
      taken.add(column);
      cells[column] = glyph;
      if (step === timeline.step) cursor = column;
    }
    const covers = taken.has(cursor) || cells[cursor] === GLYPHS.fault;
    cells[cursor] = covers ? restyle([cells[cursor]], "cursor")[0] : CURSOR;
    return cells;
  };

  const noteOf = (width: number, hidden: number): Line => {
    const { view, process, syscall: call } = scene.debugger;
    const shown = trace.arch.registers.overview.headline;
    const parts: (Line | false | undefined)[] = [
      trace.settings.cpus > 1 && [`cpu ${view.cpu}`],
      process && [span(`pid ${process.pid} ${process.name ?? ""}`.trim(), "strong")],
      [view.mode],
      call && [span(call.text, "syscall", "strong")],
      zoom > 1 && [span(`zoom ×${grouped(zoom)}`, "accent")],
      ...shown.map((name) => [span(`${name} `, "muted"), hex(view.register(name) ?? 0)]),
      hidden > 0 && width >= LEGEND_FROM_WIDTH && [span(`${grouped(hidden)} more processes`, "muted")],
    ];
    return parts
      .filter((part) => !!part)
      .flatMap((part, index) => (index > 0 ? [span(" · ", "muted"), ...part] : part));
  };

  const zoomBy = (factor: number) => (): undefined => {
    zoom = clamp(zoom * factor, 1, MAX_ZOOM);
  };

  return {
    title: "Time",
    area: "timeline",
    isPassive: true,
    keys: { help: "zoom the timeline out or in", actions: { "-": zoomBy(1 / 2), "+": zoomBy(2) } },
    draw({ width, height }) {
      const labelWidth = pidWidth + NAME_WIDTH + 2;
      const columns = columnsFor(width - labelWidth);
      const pid = scene.debugger.process?.pid;
      const hasAxis = height > Math.min(lanes.length, 3);
      const wanted = [pid, ...marks.filter(({ glyph }) => glyph !== FINDING).map((mark) => mark.pid)];
      const shown = chooseLanes(lanes, timeline.step, wanted, height - Number(hasAxis));
      const lines = shown.map((lane) => [...labelOf(lane, lane.pid === pid), ...cellsOf(lane, columns)]);
      if (hasAxis) lines.push([span("step".padEnd(labelWidth), "muted"), ...axis(columns)]);
      return {
        note: noteOf(width, lanes.length - shown.length),
        legend: TIMELINE_LEGEND.flatMap((entry, index) => (index > 0 ? ["  ", ...entry] : entry)),
        rows: lines.map((line) => ({ line })),
      };
    },
  };
}
