import fc from "fast-check";
import { beforeAll, describe, expect, it } from "vitest";
import { digestOfSnapshot } from "../../recorder/format/state-digest.js";
import { createMachine } from "../../recorder/kernel/guest.js";
import type { Hit } from "../../replay/stop-condition.js";
import { Timeline } from "../../replay/timeline.js";
import { Trace } from "../../replay/trace.js";
import { recordFolder, recordScenario } from "../support/recordings.js";
import { XV6_YEARS, xv6Tree } from "../support/xv6.js";

const SEED = 20261221;

function expectSeeksToMatchStraightRun(trace: Trace, count: number) {
  const anywhere = fc.integer({ min: 0, max: trace.steps });
  const nearCheckpoint = fc.tuple(fc.constantFrom(...trace.checkpoints.steps), fc.integer({ min: -2, max: 2 }));
  const step = fc.oneof(
    anywhere,
    anywhere,
    nearCheckpoint.map(([at, by]) => Math.min(Math.max(at + by, 0), trace.steps)),
  );
  const steps = [...new Set([...fc.sample(step, { seed: SEED, numRuns: count, unbiased: true }), 0, trace.steps])];

  // The straight run is interpreted, and restores nothing.
  const machine = createMachine(trace.guest, trace.settings, false);
  machine.inputs.push(...trace.inputs);
  const expected = new Map();
  for (const at of steps.toSorted((a, b) => a - b)) {
    machine.run(at);
    expected.set(at, digestOfSnapshot(machine.snapshot()));
  }

  const timeline = new Timeline(trace);
  fc.assert(
    fc.property(fc.shuffledSubarray(steps, { minLength: 6, maxLength: 6 }), (order) => {
      for (const at of order) {
        timeline.seek(at);
        expect(digestOfSnapshot(timeline.machine.snapshot()), `step ${at}`).toBe(expected.get(at));
      }
    }),
    { seed: SEED, numRuns: count / 2, endOnFailure: true },
  );
}

describe("a timeline on two CPUs of the lab kernel", () => {
  let trace: Trace;
  let timeline: Timeline;
  let sbrk: number;
  let calls: { step: number; return_step: number }[];
  beforeAll(async () => {
    trace = Trace.open(
      (await recordScenario("fixed", { cpus: 2, commands: ["cat README | grep the", "churn 60", "ls"] })).trace,
    );
    timeline = new Timeline(trace);
    sbrk = trace.symbols.kernel?.debug.symbolNamed("sys_sbrk")?.address as number;
    calls = trace.all("SELECT step, return_step FROM syscalls WHERE name = 'sbrk' ORDER BY step");
  });

  async function hitsOf(move: () => ReturnType<Timeline["runForward"]>) {
    const hits: Hit[] = [];
    for (let reason = await move(); reason.kind === "hit"; reason = await move()) hits.push(reason.hit);
    return hits;
  }

  it("has the state of a straight run wherever it seeks, in any order", () => {
    expect(trace.checkpoints.steps.length).toBeGreaterThan(3);
    expectSeeksToMatchStraightRun(trace, 30);
  });

  it("stops once in each call on record, and at the same steps backwards", async () => {
    timeline.seek(0);
    const forward = await hitsOf(() => timeline.runForward({ breakpoints: [sbrk] }));
    expect(timeline.step).toBe(trace.steps);
    expect(forward.length).toBe(calls.length);
    for (const call of calls)
      expect(forward.some(({ step }) => step > call.step && step < call.return_step)).toBe(true);
    expect((await hitsOf(() => timeline.runBackward({ breakpoints: [sbrk] }))).reverse()).toEqual(forward);
    expect(timeline.step).toBe(0);
  });

  it("finds by a watch the same stores as the page-table log, both ways", async () => {
    const { entry_address: address } = trace.get<{ entry_address: number }>(
      "SELECT * FROM pte_writes WHERE pid = 3 AND vaddr = 0x4000 AND level = 1",
    );
    const watches = [{ space: "physical", on: "write", address, length: 4 } as const];
    timeline.seek(0);
    const forward = (await hitsOf(() => timeline.runForward({ watches }))).map(({ step }) => step);
    expect(forward).toEqual(expect.arrayContaining(trace.writesToEntry(address).map(({ step }) => step)));
    expect((await hitsOf(() => timeline.runBackward({ watches }))).map(({ step }) => step).reverse()).toEqual(forward);
  });

  it("is not changed by being watched", async () => {
    timeline.seek(0);
    const everything = { space: "virtual", on: "access", address: 0x3000, length: 0x2000 } as const;
    const limit = trace.checkpoints.steps[1] - 1;
    await timeline.scan({ breakpoints: [sbrk], watches: [everything], accept: () => false }, { limit });
    const unwatched = new Timeline(trace);
    unwatched.seek(limit);
    expect(digestOfSnapshot(timeline.machine.snapshot())).toBe(digestOfSnapshot(unwatched.machine.snapshot()));
  });

  it("stays where it was when a search is cancelled", async () => {
    const start = calls[calls.length >> 1].step;
    timeline.seek(start);
    for (const search of [timeline.runForward, timeline.runBackward]) {
      const abort = new AbortController();
      const accept = () => {
        abort.abort();
        return false;
      };
      expect(await search.call(timeline, { breakpoints: [sbrk], accept }, { signal: abort.signal })).toEqual({
        kind: "cancelled",
      });
      expect(timeline.step).toBe(start);
    }
  });
});

describe.each(XV6_YEARS)("a timeline of xv6 %s", (year) => {
  const tree = xv6Tree(`${year}-fixed`) as string;
  it.skipIf(!tree).each([1, 2])("has the state of a straight run wherever it seeks, on %i CPUs", async (cpus) => {
    expectSeeksToMatchStraightRun(
      Trace.open((await recordFolder(tree, ["cat README | grep the"], { cpus })).trace),
      16,
    );
  });
});
