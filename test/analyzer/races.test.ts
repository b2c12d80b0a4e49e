import { describe, expect, it } from "vitest";
import { buildLab, cannotBuildLab } from "../support/lab.js";
import { COUNTING_THREADS, LOCKED_INSTRUCTION, ONE_INSTRUCTION } from "../support/races.js";
import { recordFolder, recordScenario } from "../support/recordings.js";
import { explainTrace } from "./scoring.js";

const asked = async ({ trace }) => (await explainTrace(trace, { races: true })).findings;
const grave = (findings) => findings.filter(({ severity }) => severity !== "note");
const inTally = { function: "sys_tally", file: "bugs/lost-update/tally.c", line: 8 };

describe("races", { timeout: 120_000 }, () => {
  it("puts a wrong count down to the store that overwrote another CPU's", async () => {
    // Enough turns that one ends inside the addition, in any build of the kernel.
    const { trace } = await recordScenario("lost-update", { commands: ["tallytest 30000"] });
    const { findings } = await explainTrace(trace);
    expect(findings).toMatchObject([{ kind: "race", severity: "error", cause: inTally, access: inTally }]);
    const [load, between, store] = findings[0].story.map(({ text }) =>
      /^Pid (\d) .* CPU (\d) (read|stored to) total/.exec(text),
    );
    expect([load[3], between[3], store[3]]).toEqual(["read", "stored to", "stored to"]);
    expect(store.slice(1, 3)).toEqual(load.slice(1, 3));
    expect(between[2]).not.toBe(load[2]);
    expect(findings[0].symptom.function).toBe("test");
  });

  it("blames the side that lacks the lock, and names the lock of the other", async () => {
    const findings = grave(await asked(await recordScenario("race", { commands: ["contend 40"], cpus: 2, seed: 1 })));
    const races = findings.filter(({ kind }) => kind === "race");
    expect(new Set(races.map(({ cause }) => cause.function))).toEqual(new Set(["frame_free"]));
    expect(races.flatMap(({ story }) => story.map(({ text }) => text)).join()).toContain(
      "free_count, holding frames_lock",
    );
  });

  it.each([1, 2])("has no warning for the sound kernel on %i CPUs", async (cpus) => {
    expect(grave(await asked(await recordScenario("full", { cpus })))).toEqual([]);
  });

  describe.skipIf(cannotBuildLab)("in variants", () => {
    it("shows both sides of an unlocked addition that did no harm, but only on request", async () => {
      const run = await recordFolder(buildLab(ONE_INSTRUCTION), ["tallytest 500"], { cpus: 2 });
      expect((await explainTrace(run.trace)).findings).toEqual([]);
      expect(grave(await asked(run))).toMatchObject([
        { kind: "race", severity: "warning", cause: inTally, access: inTally },
      ]);
    });

    it("passes a locked addition", async () => {
      expect(
        grave(await asked(await recordFolder(buildLab(LOCKED_INSTRUCTION), ["tallytest 500"], { cpus: 2 }))),
      ).toEqual([]);
    });

    it("sees a program's threads race on one CPU, unless a lock or a join orders them", async () => {
      const folder = buildLab(COUNTING_THREADS);
      const inProgram = async (how: string, cpus: number) =>
        (await asked(await recordFolder(folder, [`counttest ${how}`], { cpus }))).filter(({ cause }) =>
          cause.file.endsWith("counttest.c"),
        );
      expect(await inProgram("none", 1)).toMatchObject([
        { severity: "warning", summary: expect.stringContaining("change counter") },
      ]);
      expect([await inProgram("xchg", 1), await inProgram("xchg", 2), await inProgram("join", 2)]).toEqual([
        [],
        [],
        [],
      ]);
    });
  });
});
