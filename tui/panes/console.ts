import type { Step } from "../../emulator/core/types.js";
import type { Trace } from "../../replay/trace.js";
import { goTo, type Pane, type Row, type Scene } from "../pane.js";
import { span, wrap } from "../text.js";

/** Older output is in the event list. */
const SCROLLBACK_ROWS = 1000;
const STEP_BYTES = 4;

interface ConsoleRow {
  step: Step;
  bytes: Buffer;
  byte_steps: Buffer;
}

interface ConsoleLine {
  text: string;
  /** The first step at which all of this text is on the console. */
  shownAt: Step;
}

/** The table is in time order, but has no index on its steps. */
function lastRowBefore(trace: Trace, step: Step): number {
  let [low, high] = [0, trace.get<{ id: number | null }>("SELECT max(id) AS id FROM console")?.id ?? 0];
  while (low < high) {
    const middle = Math.ceil((low + high) / 2);
    const row = trace.get<{ step: Step }>("SELECT step FROM console WHERE id >= ? ORDER BY id LIMIT 1", middle);
    if (row && row.step < step) low = middle;
    else high = middle - 1;
  }
  return low;
}

function byteSteps({ step, bytes, byte_steps }: ConsoleRow): Step[] {
  return Array.from(bytes, (_, index) => step + byte_steps.readUInt32LE(index * STEP_BYTES));
}

function linesOf(rows: ConsoleRow[], now: Step): ConsoleLine[] {
  const lines: ConsoleLine[] = [];
  for (const row of rows) {
    const steps = byteSteps(row).filter((step) => step < now);
    const unfinished = lines.at(-1)?.text.endsWith("\n") ? undefined : lines.pop();
    const text = (unfinished?.text ?? "") + row.bytes.subarray(0, steps.length).toString();
    lines.push({ text, shownAt: (steps.at(-1) ?? row.step) + 1 });
  }
  return lines;
}

/** What the guest had printed before the cursor. */
export function consolePane({ debugger: { timeline } }: Scene): Pane {
  const { trace } = timeline;
  let cached = { key: "", rows: [] as Row[] };
  const rowsUpTo = (id: number, limit: number): ConsoleRow[] =>
    trace.all<ConsoleRow>("SELECT * FROM console WHERE id <= ? ORDER BY id DESC LIMIT ?", id, limit).reverse();
  return {
    title: "Console",
    key: "o",
    area: "log",
    enter: "go there",
    draw({ width }) {
      const id = lastRowBefore(trace, timeline.step);
      const shown = rowsUpTo(id, 1).flatMap(byteSteps);
      const key = `${width} ${id} ${shown.findLastIndex((step) => step < timeline.step)}`;
      if (key !== cached.key) {
        const rows = linesOf(rowsUpTo(id, SCROLLBACK_ROWS), timeline.step).flatMap(({ text, shownAt }) =>
          wrap(text.replace(/\r?\n$/, ""), width).map(
            (part, index): Row => ({
              line: [part],
              command: goTo(shownAt),
              why: `why @${shownAt}`,
              continues: index > 0,
            }),
          ),
        );
        cached = { key, rows };
      }
      const { rows } = cached;
      if (rows.length === 0) return { rows: [{ line: [span("Nothing has been printed yet.", "muted")] }] };
      return { rows, anchor: rows.findLastIndex(({ continues }) => !continues) };
    },
  };
}
