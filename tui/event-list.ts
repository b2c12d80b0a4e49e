/** The trace's event tables as one list in time order. It may have millions of rows, so it is read a page at a time. */

import { setImmediate } from "node:timers/promises";
import type { Architecture } from "../arch/architecture.js";
import type { Step } from "../emulator/core/types.js";
import type { ExecuteOptions } from "../replay/debugger/index.js";
import type { Trace } from "../replay/trace.js";
import { clamp } from "./numbers.js";

const PAGE_ROWS = 400;
/** A survey reads so many rows at a time. If few of them match, it notes each match, and otherwise the whole stretch. */
const STRETCH_ROWS = 4000;
const FEW_MATCHES = 40;
const BEFORE_ALL = -1;
const AFTER_ALL = Number.MAX_SAFE_INTEGER;

const PLACE = "coalesce(' in ' || function, '')";

function levelNameSql({ levelNames }: Architecture["paging"]): string {
  return `CASE level ${levelNames.map((name, index) => `WHEN ${index + 1} THEN '${name}'`).join(" ")} END`;
}

/**
 * For each kind, its rows as (step, id, pid, text). `isRoutine` kinds are too many to list unless asked for. `stored` names
 * a table that is kept in time order, and the column by which it is.
 */
const KINDS = {
  process: {
    stored: undefined,
    select:
      () => `first_step, id, pid, coalesce(program, 'a program') || ' starts' || coalesce(', child of ' || parent, '')
      FROM processes`,
    isRoutine: false,
  },
  syscall: {
    stored: ["syscalls", "step"],
    select: () => `step, 0, pid, coalesce(name, 'syscall_' || number) FROM syscalls`,
    isRoutine: false,
  },
  fault: {
    stored: ["traps", "step"],
    select: ({
      traps,
    }: Architecture) => `step, id, pid, printf('%s %s 0x%x, %s', mode, iif(${traps.pageFaultSql.isWrite}, 'write to', 'read of'), cr2,
      iif(${traps.pageFaultSql.wasPresent}, 'forbidden', 'absent')) || ${PLACE} FROM traps WHERE ${traps.isPageFaultSql}`,
    isRoutine: false,
  },
  trap: {
    stored: ["traps", "step"],
    select: ({ traps }: Architecture) =>
      `step, id, pid, name || ${PLACE} FROM traps WHERE source = 'exception' AND NOT (${traps.isPageFaultSql})`,
    isRoutine: false,
  },
  console: {
    stored: ["console", "id"],
    select: () => "step, id, pid, rtrim(text, char(10, 13)) FROM console",
    isRoutine: false,
  },
  interrupt: {
    stored: ["traps", "step"],
    select: () =>
      `step, id, pid, printf('%s on cpu %d', iif(name = 'interrupt', 'vector ' || vector, name), cpu) || ${PLACE} FROM traps WHERE source = 'external'`,
    isRoutine: true,
  },
  switch: {
    stored: ["switches", "step"],
    select: () => "step, cpu, pid, printf('cpu %d runs %s', cpu, coalesce('pid ' || pid, 'no process')) FROM switches",
    isRoutine: true,
  },
  pte: {
    stored: ["pte_writes", "step"],
    select: ({
      paging,
    }: Architecture) => `step, id, pid, printf('%s entry for 0x%x = 0x%x', ${levelNameSql(paging)}, vaddr, new_value)
      || iif(count > 1, printf(' and %d more', count - 1), '') || ${PLACE} FROM pte_writes`,
    isRoutine: true,
  },
  cr: {
    stored: ["cr_writes", "step"],
    select: () => "step, id, pid, printf('%s = 0x%x', register, new_value) FROM cr_writes",
    isRoutine: true,
  },
} as const;

export type EventKind = keyof typeof KINDS;
export const EVENT_KINDS = Object.keys(KINDS) as EventKind[];

/** A place in the list. Events of one step are in the order of their kinds. */
export interface EventKey {
  step: Step;
  rank: number;
  id: number;
}

export interface TraceEvent extends EventKey {
  kind: EventKind;
  pid: number | null;
  text: string;
}

export function compareEvents(a: EventKey, b: EventKey): number {
  return a.step - b.step || a.rank - b.rank || a.id - b.id;
}

/** The place before every event of a step. */
export function startOf(step: Step): EventKey {
  return { step, rank: BEFORE_ALL, id: BEFORE_ALL };
}

interface Filter {
  kinds: EventKind[];
  pids: number[];
  words: string[];
}

/** Names of kinds, `all`, `pid N`, and words that the text must contain. */
function parseFilter(text: string): Filter {
  const filter: Filter = { kinds: [], pids: [], words: [] };
  for (const [word, pid] of text.toLowerCase().matchAll(/pid[ :=]*(\d+)|\S+/g)) {
    const kinds = EVENT_KINDS.filter((kind) => [kind, `${kind}s`, `${kind}es`, "all"].includes(word));
    if (pid) filter.pids.push(Number(pid));
    else if (kinds.length > 0) filter.kinds.push(...kinds);
    else filter.words.push(word);
  }
  if (filter.kinds.length === 0) filter.kinds = EVENT_KINDS.filter((kind) => !KINDS[kind].isRoutine);
  return filter;
}

/** Consecutive events of one kind, and whether they reach the ends of the run. */
interface Page {
  events: TraceEvent[];
  hasFirst: boolean;
  hasLast: boolean;
}

/** A row's step, and its value in the column by which its table is kept. */
interface Mark {
  step: Step;
  place: number;
}

/** Both ends are included. */
interface Stretch {
  first: Mark;
  last: Mark;
}

type Span = [from: number, to: number];
type Condition = [sql: string, ...values: (number | string)[]];

function columnOf(kind: EventKind): "step" | "id" {
  return KINDS[kind].stored?.[1] ?? "step";
}

const WHOLE_TABLE: Stretch = {
  first: { step: BEFORE_ALL, place: BEFORE_ALL },
  last: { step: AFTER_ALL, place: AFTER_ALL },
};

export class EventList {
  private readonly filter: Filter;
  private readonly pages = new Map<EventKind, Page>();
  /** For the kinds that have been surveyed, the stretches outside which nothing matches, in order. */
  private readonly stretches = new Map<EventKind, Stretch[]>();

  constructor(
    private readonly trace: Trace,
    readonly filterText = "",
  ) {
    this.filter = parseFilter(filterText);
  }

  /**
   * Finds where the filter's matches lie, without holding up the screen. Otherwise a page of rare ones takes a scan of the
   * whole trace. Aborting rejects the promise.
   */
  async survey({ signal, onProgress }: ExecuteOptions = {}): Promise<void> {
    if (this.filterText === "") return;
    const kinds = [...new Set(this.filter.kinds)];
    for (const [index, kind] of kinds.entries()) {
      const { stored } = KINDS[kind];
      if (!stored) continue;
      const [table, column] = stored;
      const nextEdge = `SELECT step, ${column} AS place FROM ${table} WHERE ${column} > ? ORDER BY ${column} LIMIT 1 OFFSET ?`;
      const stretches: Stretch[] = [];
      for (let done = BEFORE_ALL; done < AFTER_ALL; ) {
        const last = this.trace.get<Mark>(nextEdge, done, STRETCH_ROWS) ?? WHOLE_TABLE.last;
        const matches = this.select(kind, [done + 1, last.place], [], column, FEW_MATCHES + 1).map(
          (event): Mark => ({ step: event.step, place: event[column] }),
        );
        if (matches.length > FEW_MATCHES) stretches.push({ first: matches[0], last });
        else
          for (const mark of matches)
            if (mark.place !== stretches.at(-1)?.last.place) stretches.push({ first: mark, last: mark });
        done = last.place;
        const share = (index + Math.min(last.step / this.trace.steps, 1)) / kinds.length;
        onProgress?.(`filtering the events: ${Math.floor(100 * share)}%`);
        await setImmediate();
        signal?.throwIfAborted();
      }
      this.stretches.set(kind, stretches);
    }
  }

  /** Up to `count` events before a place, and up to `count` at it or after. */
  around(key: EventKey, count: number): { before: TraceEvent[]; after: TraceEvent[] } {
    const sides = [...new Set(this.filter.kinds)].map((kind) => this.aroundIn(kind, key, count));
    return {
      before: sides
        .flatMap(({ before }) => before)
        .sort(compareEvents)
        .slice(-count),
      after: sides
        .flatMap(({ after }) => after)
        .sort(compareEvents)
        .slice(0, count),
    };
  }

  private aroundIn(kind: EventKind, key: EventKey, count: number): { before: TraceEvent[]; after: TraceEvent[] } {
    const { events = [], hasFirst, hasLast } = this.pages.get(kind) ?? {};
    const split = events.findLastIndex((event) => compareEvents(event, key) < 0) + 1;
    if ((hasFirst || split >= count) && (hasLast || events.length - split >= count))
      return { before: events.slice(Math.max(split - count, 0), split), after: events.slice(split, split + count) };
    const limit = count + PAGE_ROWS;
    const before = this.read(kind, key, "before", limit).reverse();
    const after = this.read(kind, key, "after", limit);
    const page = { events: [...before, ...after], hasFirst: before.length < limit, hasLast: after.length < limit };
    this.pages.set(kind, page);
    return { before: before.slice(-count), after: after.slice(0, count) };
  }

  private read(kind: EventKind, key: EventKey, side: "before" | "after", limit: number): TraceEvent[] {
    const rank = EVENT_KINDS.indexOf(kind);
    const id = rank === key.rank ? key.id : rank < key.rank ? AFTER_ALL : BEFORE_ALL;
    const isBefore = side === "before";
    // The plus keeps SQLite from taking this condition for a bound of its search, instead of the span.
    const beyondKey: Condition = [`(+step, id) ${isBefore ? "<" : ">="} (?, ?)`, key.step, id];
    const order = isBefore ? "step DESC, id DESC" : "step, id";
    const stretches = (this.stretches.get(kind) ?? [WHOLE_TABLE]).filter(({ first, last }) =>
      isBefore ? first.step <= key.step : last.step >= key.step,
    );
    const events: TraceEvent[] = [];
    for (const { first, last } of isBefore ? stretches.reverse() : stretches) {
      const span: Span = [first.place, last.place];
      if (columnOf(kind) === "step") span[isBefore ? 1 : 0] = clamp(key.step, first.place, last.place);
      events.push(...this.select(kind, span, [beyondKey], order, limit - events.length));
      if (events.length === limit) break;
    }
    return events;
  }

  /** The matches in a span of the column by which their table is kept. */
  private select(kind: EventKind, [from, to]: Span, more: Condition[], order: string, limit: number): TraceEvent[] {
    const { pids, words } = this.filter;
    const isException = kind === "fault" || kind === "trap";
    const { first, last } = isException ? this.trace.exceptionSpan : { first: BEFORE_ALL, last: AFTER_ALL };
    const conditions: Condition[] = [
      [`${columnOf(kind)} BETWEEN ? AND ?`, Math.max(from, first), Math.min(to, last)],
      ...more,
      ...words.map((word): Condition => ["instr(lower(text), ?)", word]),
    ];
    if (pids.length > 0) conditions.push([`pid IN (${pids.map(() => "?")})`, ...pids]);
    return this.trace
      .all<Pick<TraceEvent, "step" | "id" | "pid" | "text">>(
        `WITH events (step, id, pid, text) AS (SELECT ${KINDS[kind].select(this.trace.arch)})
         SELECT * FROM events WHERE ${conditions.map(([sql]) => sql).join(" AND ")} ORDER BY ${order} LIMIT ?`,
        ...conditions.flatMap(([, ...values]) => values),
        limit,
      )
      .map((row) => ({ ...row, text: String(row.text ?? ""), kind, rank: EVENT_KINDS.indexOf(kind) }));
  }
}
