/** Checks that a trace is what its own images and input produce. */
import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { setImmediate } from "node:timers/promises";
import type Database from "better-sqlite3";
import { BadInput } from "../base/bad-input.js";
import type { Snapshot } from "../emulator/core/machine-types.js";
import { PageMap } from "../emulator/core/memory/page-map.js";
import type { Step } from "../emulator/core/types.js";
import { type Cell, columnsOf, EVENT_TABLES, TABLES, type TableName } from "../recorder/format/schema.js";
import { digestOfSnapshot } from "../recorder/format/state-digest.js";
import { cellOfWord } from "../recorder/logs/row-buffer.js";
import { addPlace } from "../recorder/logs/step-rows.js";
import { record } from "../recorder/record.js";
import type { Attachment } from "./attachment.js";
import { MAX_SEEK_WORK, Timeline } from "./timeline.js";
import type { Trace } from "./trace.js";
import { openTraceDatabase } from "./trace-file.js";

const COMPARED_TABLES = [...EVENT_TABLES, "trap_registers", "processes", "console"] as const;
/** Our own wording, which a later version may improve. */
const UNCOMPARED_COLUMNS = ["traps.reason", "instructions.text"];
const PLACE_COLUMNS = ["function", "file", "line"];
const SLICE = 1 << 24;
const INSTRUCTION_BATCH = 2000;

export interface VerifyOptions {
  /** Aborting makes `verify` reject with the signal's reason. */
  signal?: AbortSignal;
  onProgress?(text: string): void;
}

export interface Verification {
  /** Of recording it again. Undefined if an earlier check failed. */
  digest: string | undefined;
  /** In words. None if the trace checks out. */
  problems: string[];
}

class Mismatch extends Error {}

/** In format 1, calls have the name in the kernel's table, overwritten programs have none, and discarded functions may have lent theirs. */
function isEarlierName(trace: Trace, table: TableName, stored: Cell[], column: string): boolean {
  if (trace.format > 1) return false;
  const cell = (name: string): Cell => stored[columnsOf(table).indexOf(name)];
  if (table !== "syscalls") return PLACE_COLUMNS.includes(column) && cell("mode") === "user";
  return column === "name" && cell(column) === (trace.kernel.layout?.syscalls[cell("number") as number] ?? null);
}

function differingColumn(trace: Trace, table: TableName, stored: Cell[], expected: Cell[]): string | undefined {
  const isSame = (a: Cell, b: Cell): boolean =>
    a === b || (a instanceof Uint8Array && b instanceof Uint8Array && Buffer.compare(a, b) === 0);
  if (stored.every((cell, index) => cell === expected[index])) return undefined;
  return columnsOf(table).find(
    (column, index) =>
      !isSame(stored[index], expected[index]) &&
      !UNCOMPARED_COLUMNS.includes(`${table}.${column}`) &&
      !isEarlierName(trace, table, stored, column),
  );
}

const NO_PAGES: Snapshot["pages"] = [PageMap.EMPTY, PageMap.EMPTY, PageMap.EMPTY];

function holdSamePage(a: PageMap, b: PageMap, page: number): boolean {
  const [first, second] = [a.full(page), b.full(page)];
  if (first && second) return Buffer.compare(first.contents(), second.contents()) === 0;
  return (
    first === second && a.has(page) === b.has(page) && a.fill(page) === b.fill(page) && a.first(page) === b.first(page)
  );
}

/** Whether two snapshots are the same, given that an earlier pair was. Only the pages set since then are compared. */
function areSame(pair: Snapshot[], earlier: Snapshot[]): boolean {
  const [a, b] = pair;
  let same = digestOfSnapshot({ ...a, pages: NO_PAGES }) === digestOfSnapshot({ ...b, pages: NO_PAGES });
  for (const space of NO_PAGES.keys()) {
    const changed = new Set<number>();
    for (const [side, { pages }] of pair.entries())
      for (const page of pages[space].differences((earlier[side]?.pages ?? NO_PAGES)[space]).pages) changed.add(page);
    for (const page of changed) same &&= holdSamePage(a.pages[space], b.pages[space], page);
  }
  return same;
}

/** One run from power-on that uses no checkpoint, and compares the stored checkpoints and instructions as it passes them. */
class StraightRun {
  private readonly timeline: Timeline;
  private readonly run: Attachment;
  private frozeAt: Step | undefined;
  private mostWork = MAX_SEEK_WORK;

  constructor(
    private readonly trace: Trace,
    private readonly options: VerifyOptions,
  ) {
    this.timeline = new Timeline(trace, { atPowerOn: true });
    this.run = this.timeline.attach({
      froze: () => {
        this.frozeAt = this.timeline.step;
      },
    });
  }

  async check(): Promise<void> {
    const { trace, timeline } = this;
    const { checkpoints } = trace;
    let earlier: Snapshot[] = [];
    for (const [index, step] of checkpoints.steps.entries()) {
      await this.checkInstructions(step);
      await this.runTo(step);
      // The instruction that the machine lacks is no step, but trying it is part of the final state.
      if (step === trace.steps && trace.outcome === "unsupported" && index > 0) this.run.runTo(step + 1);
      const pair = [checkpoints.snapshot(index), timeline.snapshot()];
      if (!trace.guard(`the checkpoint at step ${step}`, () => areSame(pair, earlier)))
        throw new Mismatch(`the checkpoint at step ${step} is not the state that the run reaches there`);
      earlier = pair;
      checkpoints.mayHaveRun(index, 0);
      this.mostWork = timeline.work + MAX_SEEK_WORK;
    }
    this.checkOutcome();
  }

  private checkOutcome(): void {
    const { outcome, steps } = this.trace;
    const endsFrozen = this.frozeAt === steps - 1;
    const endsWell = outcome === "ok" || outcome === "killed";
    const fits =
      (outcome === "triple-fault") === (this.timeline.snapshot().state.ending?.kind === "triple-fault") &&
      (outcome === "panic" ? endsFrozen : !(endsWell && endsFrozen));
    if (!fits) throw new Mismatch(`the run does not end as its outcome, ${outcome}, says`);
  }

  private async checkInstructions(before: Step): Promise<void> {
    const { trace, timeline } = this;
    const select = trace.db
      .prepare("SELECT * FROM instructions WHERE step >= ? AND step < ? ORDER BY step LIMIT ?")
      .raw()
      .safeIntegers();
    for (;;) {
      const stored = trace
        .guard("its tables", () => select.all(timeline.step, before, INSTRUCTION_BATCH) as Cell[][])
        .map((row) => row.map((cell) => (typeof cell === "bigint" ? cellOfWord(cell) : cell)));
      if (stored.length === 0) return;
      const first = stored[0][0] as Step;
      const adjacent = stored.filter(([step], index) => step === first + index);
      await this.runTo(first);
      const expected = timeline.stepRows(first + adjacent.length);
      for (const row of expected) addPlace(row, trace.symbols);
      for (const [index, row] of adjacent.entries()) {
        const column = differingColumn(trace, "instructions", row, expected[index] ?? []);
        if (column) throw new Mismatch(`instructions.${column} is wrong at step ${row[0]}`);
      }
    }
  }

  private async runTo(step: Step): Promise<void> {
    const { timeline, options, trace } = this;
    do {
      if (!this.run.runTo(Math.min(step, timeline.step + SLICE)))
        throw new Mismatch(`the run ends at step ${timeline.step}, before the recording did`);
      if (timeline.work > this.mostWork)
        throw new Mismatch("its checkpoints are further apart than a recording leaves them");
      options.onProgress?.(`checking the checkpoints: ${Math.floor((100 * timeline.step) / (trace.steps || 1))}%`);
      await setImmediate();
      options.signal?.throwIfAborted();
    } while (timeline.step < step);
  }
}

function compareTable(table: TableName, trace: Trace, fresh: Database.Database): string[] {
  const isWide = trace.arch.elf.addressBytes === 8;
  const [mine, theirs] = [trace.db, fresh].map(
    (db) =>
      db
        .prepare(`SELECT * FROM ${table} ORDER BY ${TABLES[table][1]}`)
        .raw()
        .safeIntegers(isWide)
        .iterate() as IterableIterator<Cell[]>,
  );
  try {
    for (let row = 1; ; row++) {
      const [a, b] = [mine.next(), theirs.next()];
      if (a.done && b.done) return [];
      if (a.done || b.done) return [`the table ${table} has ${a.done ? "fewer" : "more"} rows than the run gives`];
      const column = differingColumn(trace, table, a.value, b.value);
      if (column) return [`${table}.${column} is not what the run gives, first in row ${row}`];
    }
  } finally {
    mine.return?.();
    theirs.return?.();
  }
}

async function recordAgain(trace: Trace, output: string, { signal, onProgress }: VerifyOptions): Promise<Verification> {
  const { guest, settings, inputs, steps, verdict, kernel, meta } = trace;
  const { digest } = await record({
    ...{ guest, ...settings, output, signal },
    repeat: { inputs, steps, verdict, layout: kernel.layout, format: trace.format },
    onProgress: (step) => onProgress?.(`recording it again: ${Math.floor((100 * step) / (steps || 1))}%`),
  });
  signal?.throwIfAborted();
  // A recording that was killed has no digest, and its page-table writes lack the last pass that completes them.
  const wasKilled = meta.digest === undefined && trace.outcome === "interrupted";
  const problems = wasKilled || digest === meta.digest ? [] : [`recording it again gives another digest, ${digest}`];
  const fresh = openTraceDatabase(output);
  try {
    for (const table of COMPARED_TABLES) {
      if (wasKilled && table === "pte_writes") continue;
      problems.push(...trace.guard("its tables", () => compareTable(table, trace, fresh)));
    }
  } finally {
    fresh.close();
  }
  return { digest, problems };
}

export async function verify(trace: Trace, options: VerifyOptions = {}): Promise<Verification> {
  try {
    const integrity = trace.guard("its file", () => trace.db.pragma("integrity_check(1)", { simple: true }));
    if (integrity !== "ok") throw new Mismatch(`the database is damaged: ${String(integrity).split("\n").at(-1)}`);
    await new StraightRun(trace, options).check();
  } catch (error) {
    if (error instanceof Mismatch || error instanceof BadInput) return { digest: undefined, problems: [error.message] };
    throw error;
  }
  const folder = mkdtempSync(join(tmpdir(), "faultline-"));
  try {
    return await recordAgain(trace, join(folder, "again.db"), options);
  } finally {
    rmSync(folder, { recursive: true, force: true });
  }
}
