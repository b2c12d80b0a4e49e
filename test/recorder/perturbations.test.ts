import Database from "better-sqlite3";
import { describe, expect, it } from "vitest";
import { instructionsOf } from "../../recorder/kernel/function-code.js";
import { Trace } from "../../replay/trace.js";
import { verify } from "../../replay/verify.js";
import { buildLab, cannotBuildLab } from "../support/lab.js";
import { LOCKED_INSTRUCTION, ONE_INSTRUCTION } from "../support/races.js";
import { recordFolder, recordScenario } from "../support/recordings.js";

function codeOf(path: string, name: string): number[] {
  const { kernel } = Trace.open(path).symbols;
  return [...instructionsOf(kernel, kernel.debug.functionsNamed(name)[0])].map(([pc]) => pc);
}

const consoleOf = ({ trace }) => Trace.open(trace).console().toString();
const interruptsIn = ({ trace }) =>
  Trace.open(trace).get("SELECT count(*) AS n FROM traps WHERE source = 'external'").n;

describe("a perturbed run", { timeout: 120_000 }, () => {
  it("gets a tick about as often as the jitter says, at moments that follow from the seed", async () => {
    const run = (options) => recordScenario("fixed", { commands: ["crunch 1"], ...options });
    const [plain, first, second] = [
      await run({}),
      await run({ jitter: 20_000 }),
      await run({ jitter: 20_000, seed: 1 }),
    ];
    expect(consoleOf(first)).toBe(consoleOf(plain));
    expect(interruptsIn(first)).toBeGreaterThan(interruptsIn(plain) + 5);
    expect(second.steps).not.toBe(first.steps);
    expect(Trace.open(plain.trace).settings).toEqual({ cpus: 1, seed: 0, model: 1 });
  });

  it("is the same when interpreted, and verifies", async () => {
    const commands = ["tallytest 200"];
    const plain = await recordScenario("lost-update", { commands });
    const preempt = [...codeOf(plain.trace, "sys_tally"), ...codeOf(plain.trace, "idle")];
    const options = { commands, cpus: 3, jitter: 50_000, preempt };
    const { trace, digest } = await recordScenario("lost-update", options);
    expect((await recordScenario("lost-update", { ...options, translate: false })).digest).toBe(digest);
    expect(await verify(Trace.open(trace))).toEqual({ digest, problems: [] });

    new Database(trace).exec(`UPDATE meta SET value = '["x"]' WHERE key = 'preempt'`).close();
    expect(() => Trace.open(trace)).toThrow("is damaged: its points of preemption are malformed");
  });

  it.skipIf(cannotBuildLab).each([
    ["splits an addition to memory", ONE_INSTRUCTION, "additions were lost"],
    ["leaves a locked addition whole", LOCKED_INSTRUCTION, "tallytest: ok"],
  ])("%s", async (_, variant, printed) => {
    const folder = buildLab(variant);
    const plain = await recordFolder(folder, ["tallytest 500"], { cpus: 2 });
    expect(consoleOf(plain)).toContain("tallytest: ok");
    const split = await recordFolder(folder, ["tallytest 500"], { cpus: 2, preempt: codeOf(plain.trace, "sys_tally") });
    expect(consoleOf(split)).toContain(printed);
    expect((await verify(Trace.open(split.trace))).problems).toEqual([]);
  });
});
