import fc from "fast-check";
import { afterAll, beforeAll, describe, expect, it, vi } from "vitest";
import { Trace } from "../../replay/trace.js";
import { compareEvents, EventList, startOf } from "../../tui/event-list.js";
import { Columns, chooseLanes, lanesOf } from "../../tui/lanes.js";
import { TimeScale } from "../../tui/time-scale.js";
import { lengthened, scenarioTrace } from "./traces.js";

let trace: Trace;
const stepsOf = (sql: string) => trace.all<{ step: number }>(`${sql} ORDER BY 1`).map(({ step }) => step);
beforeAll(async () => {
  trace = Trace.open(await scenarioTrace("fixed", { commands: ["churn 60", "cat README | grep the"], cpus: 2 }));
});
afterAll(() => trace.close());

describe("the event list", () => {
  it("visits every row of every table once, across its pages, in both directions", () => {
    const tables = ["syscalls", "switches", "pte_writes", "cr_writes", "console", "traps WHERE source != 'software'"];
    const selects = ["SELECT first_step AS step FROM processes", ...tables.map((from) => `SELECT step FROM ${from}`)];
    const expected = stepsOf(selects.join(" UNION ALL "));
    expect(stepsOf("SELECT step FROM pte_writes").length).toBeGreaterThan(1000);

    const list = new EventList(trace, "all");
    const forward = list.around(startOf(0), 1).after;
    for (
      let next = list.around(forward[0], 8).after;
      next.length > 1;
      next = list.around(next[next.length - 1], 8).after
    )
      forward.push(...next.slice(1));
    expect(forward.map(({ step }) => step)).toEqual(expected);

    const backward = [];
    for (let next = list.around(startOf(trace.steps + 1), 7).before; next[0]; next = list.around(next[0], 7).before)
      backward.unshift(...next);
    expect(backward.filter((event, index) => compareEvents(event, forward[index]) !== 0)).toEqual([]);
    expect(backward.length).toBe(forward.length);
  });

  it.each([
    ["faults", "SELECT step FROM page_faults"],
    ["syscall pid 2 FORK", "SELECT step FROM syscalls WHERE pid = 2 AND name = 'fork'"],
  ])("filters by %j", (filter, sql) => {
    const { after } = new EventList(trace, filter).around(startOf(0), 10_000);
    expect(after.length).toBeGreaterThan(1);
    expect(after.map(({ step }) => step)).toEqual(stepsOf(sql));
  });

  it("takes a filter as text, not as SQL", () => {
    expect(new EventList(trace, "%') OR 1 --").around(startOf(0), 10).after).toEqual([]);
  });
});

describe("a surveyed filter in a long trace", () => {
  let long: Trace;
  beforeAll(async () => {
    long = Trace.open(lengthened(await scenarioTrace("pipe")));
  });
  afterAll(() => long.close());

  it.each([
    ["filler 777", "SELECT step FROM console WHERE text LIKE 'filler %777%'"],
    ["filler 12", "SELECT step FROM console WHERE text LIKE 'filler %12%'"],
    ["cr pid 777", "SELECT step FROM cr_writes WHERE pid = 777"],
    ["cr cr4", "SELECT step FROM cr_writes WHERE register = 'cr4'"],
  ])("finds all that matches %j, from either end", async (filter, sql) => {
    const expected = long.db.prepare(`${sql} ORDER BY step`).pluck().all();
    expect(expected.length).toBeGreaterThan(10);
    const list = new EventList(long, filter);
    await list.survey();
    const backward = [];
    for (let next = list.around(startOf(long.steps + 1), 90).before; next[0]; next = list.around(next[0], 90).before)
      backward.unshift(...next);
    expect(backward.map(({ step }) => step)).toEqual(expected);
    expect(list.around(startOf(0), 1e6).after).toEqual(backward);
  });

  it("reads the tables in many parts, and not again if nothing matches", async () => {
    const list = new EventList(long, "console cr nothing-says-this");
    const onProgress = vi.fn();
    await list.survey({ onProgress });
    expect(onProgress.mock.calls.length).toBeGreaterThan(10);
    const all = vi.spyOn(long, "all");
    expect(list.around(startOf(1000), 10)).toEqual({ before: [], after: [] });
    expect(all).not.toHaveBeenCalled();
    all.mockRestore();
  });
});

describe("the timeline's scale", () => {
  it("gives the last thousandth of a run half the width, when that is where things happen", () => {
    const scale = new TimeScale(1e9, [
      { weight: 1, steps: [0] },
      { weight: 1, steps: [0.999e9, 0.9995e9] },
    ]);
    expect(scale.positionOf(0.999e9)).toBeCloseTo(0.5, 2);
  });

  it("finds each step again from its position", () => {
    const scale = TimeScale.of(trace, [trace.steps - 5, trace.steps]);
    const property = fc.property(fc.nat(trace.steps), (step) => scale.stepAt(scale.positionOf(step)) === step);
    fc.assert(property, { seed: 3 });
  });
});

describe("lanes", () => {
  it("shows each fault in its process's lane and its column", () => {
    const edges = Array.from({ length: 51 }, (_, column) => Math.round((column * trace.steps) / 50));
    const columns = new Columns(trace, edges);
    const marked = lanesOf(trace).flatMap((lane) =>
      edges.slice(1).flatMap((_, at) => (columns.activity(lane, at) === "fault" ? [`${lane.pid} ${at}`] : [])),
    );
    const faults = trace.all<{ pid: number; step: number }>("SELECT pid, step FROM page_faults");
    expect(new Set(marked)).toEqual(new Set(faults.map(({ pid, step }) => `${pid} ${columns.columnOf(step)}`)));
  });

  it("keeps a wanted process among few lanes, and gives the rest to those nearest the cursor", () => {
    const lanes = [1, 2, 3, 4].map((pid) => ({ pid, programs: [], first: pid * 100, last: pid * 100 + 50 }));
    expect(chooseLanes(lanes, 410, [1], 3).map(({ pid }) => pid)).toEqual([1, 3, 4]);
  });
});
