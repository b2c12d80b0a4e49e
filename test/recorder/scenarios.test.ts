import { describe, expect, it } from "vitest";
import { listScenarios } from "../../recorder/kernel/scenarios.js";
import { Trace } from "../../replay/trace.js";
import { recordScenario } from "../support/recordings.js";
import { EXPECTED } from "../traces/expected.js";

// The expected consoles are the ones that test/traces holds QEMU to.
describe.each(listScenarios().map(({ name }) => name))("the lab scenario %s", (name) => {
  it("ends as it does in QEMU, with one digest from the translator and the interpreter", async () => {
    const { outcome, console, racy } = EXPECTED[name];
    const translated = await recordScenario(name);
    if (!racy) {
      expect(translated.outcome).toBe(outcome);
      expect(Trace.open(translated.trace).console().toString()).toMatch(console);
    }
    const interpreted = await recordScenario(name, { translate: false });
    expect([interpreted.steps, interpreted.digest]).toEqual([translated.steps, translated.digest]);
  });
});

describe("the digest", () => {
  it("follows the seed on two CPUs", async () => {
    const [first, again, other] = await Promise.all(
      [1, 1, 2].map((seed) => recordScenario("fixed", { cpus: 2, seed })),
    );
    expect(again.digest).toBe(first.digest);
    expect(other.digest).not.toBe(first.digest);
  });

  it("follows the input", async () => {
    const [one, two] = await Promise.all(
      ["echo a", "echo b"].map((command) => recordScenario("fixed", { commands: [command] })),
    );
    expect(one.digest).not.toBe(two.digest);
  });
});

it("runs the lab kernel on eight CPUs", async () => {
  const result = await recordScenario("fixed", { cpus: 8 });
  expect(result.outcome).toBe("ok");
  expect(Trace.open(result.trace).console().toString()).toMatch(EXPECTED.fixed.console);
});

it.each([2, 4])("passes every test of the full lab kernel on %i CPUs", async (cpus) => {
  const result = await recordScenario("full", { cpus });
  expect(result.outcome).toBe("ok");
  expect(Trace.open(result.trace).console().toString()).toMatch(EXPECTED.full.console);
});

it("loses additions to the unlocked counter on two CPUs", async () => {
  const { trace } = await recordScenario("lost-update");
  expect(Trace.open(trace).console().toString()).toMatch(EXPECTED["lost-update"].console);
});
