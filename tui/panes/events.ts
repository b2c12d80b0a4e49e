import { grouped } from "../../base/numbers.js";
import { describeSyscall } from "../../replay/debugger/syscall.js";
import type { SyscallRow } from "../../replay/rows.js";
import { type EventKey, type EventKind, EventList, startOf, type TraceEvent } from "../event-list.js";
import { goTo, type Pane, type Row, type Scene } from "../pane.js";
import { span } from "../text.js";
import type { Style } from "../theme.js";

const KIND_STYLES: Partial<Record<EventKind, Style>> = {
  syscall: "syscall",
  fault: "fault",
  trap: "fault",
  process: "good",
};
const KIND_WIDTH = 10;
/** Home and End ask for an endless scroll. */
const MAX_SCROLL = 1000;

/** Everything that the trace's tables record, around the cursor. */
export function eventsPane({ debugger: { timeline } }: Scene): Pane {
  const { trace } = timeline;
  const stepWidth = grouped(trace.steps).length;
  let list = new EventList(trace);
  /** Where the user has scrolled to. It is forgotten at the next move. */
  let browsed: { key: EventKey; at: number } | undefined;

  const latest = (): TraceEvent | undefined => list.around(startOf(timeline.step + 1), 1).before[0];
  const pivot = (): EventKey => (browsed?.at === timeline.step ? browsed.key : (latest() ?? startOf(0)));
  const callAt = (step: number): string => {
    const call = trace.get<SyscallRow>("SELECT * FROM syscalls WHERE step = ?", step) as SyscallRow;
    return describeSyscall({ trace }, call) + (call.result === null ? "" : ` = ${call.result}`);
  };
  const rowOf = (event: TraceEvent, isLatest: boolean): Row => ({
    line: [
      isLatest ? span("▶", "key") : " ",
      span(grouped(event.step).padStart(stepWidth + 1), "muted"),
      span(` ${event.pid === null ? "" : `pid ${event.pid}`}`.padEnd(8), "muted"),
      " ",
      span(event.kind.padEnd(KIND_WIDTH), KIND_STYLES[event.kind] ?? "muted"),
      event.kind === "syscall" ? callAt(event.step) : event.text,
    ],
    command: goTo(event.step),
  });

  return {
    title: "Events",
    key: "e",
    area: "log",
    enter: "go there",
    question: {
      label: "filter",
      async submit(text, options) {
        const filtered = new EventList(trace, text);
        await filtered.survey(options);
        list = filtered;
        browsed = undefined;
      },
    },
    keys: {
      help: "the previous or next event in the list",
      actions: {
        "[": () => goTo(list.around(startOf(timeline.step), 1).before[0]?.step ?? 0),
        "]": () => goTo(list.around(startOf(timeline.step + 1), 1).after[0]?.step ?? trace.steps),
      },
    },
    scroll(rows) {
      const end = startOf(rows < 0 ? 0 : trace.steps + 1);
      const { before, after } =
        Math.abs(rows) > MAX_SCROLL ? list.around(end, 1) : list.around(pivot(), Math.abs(rows) + 1);
      const key = (rows < 0 ? before.slice(rows)[0] : after.at(-1)) ?? after[0] ?? before.at(-1);
      browsed = key && { key, at: timeline.step };
    },
    draw({ height }) {
      const { before, after } = list.around(pivot(), height);
      const note = list.filterText ? [span(`/${list.filterText}`, "accent")] : [];
      const events = [...before, ...after];
      if (events.length === 0) return { note, rows: [{ line: [span("No event matches.", "muted")] }] };
      const now = latest();
      const isNow = ({ step, rank, id }: TraceEvent): boolean =>
        step === now?.step && rank === now.rank && id === now.id;
      return { note, rows: events.map((event) => rowOf(event, isNow(event))), anchor: before.length };
    },
  };
}
