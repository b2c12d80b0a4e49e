import { describe, expect, it } from "vitest";
import { LAB_ARCHITECTURES } from "../../recorder/kernel/scenarios.js";
import { Trace } from "../../replay/trace.js";
import { verify } from "../../replay/verify.js";
import { recordScenario } from "../support/recordings.js";
import { EXPECTED_ON } from "../traces/expected.js";

/** Its byte loops make RISC-V slow to interpret. These have served faults, a panic, a hang, signals and two harts. */
const INTERPRETED_ON_RISCV = ["fixed", "pipe", "lost-wakeup", "lost-register", "race"];

const consoleOf = ({ trace }) => Trace.open(trace).console().toString();

describe.each(LAB_ARCHITECTURES)("on %s", (arch) => {
  const EXPECTED = EXPECTED_ON[arch];
  const record = (name, options = {}) => recordScenario(name, options, arch);

  // The expected consoles are the ones that test/traces holds QEMU to.
  describe.each(Object.keys(EXPECTED))("the lab scenario %s", (name) => {
    it("ends as it does in QEMU, and with the same digest when it is run again", async () => {
      const { outcome, console, racy } = EXPECTED[name];
      const translated = await record(name);
      if (!racy) {
        expect(translated.outcome).toBe(outcome);
        expect(consoleOf(translated)).toMatch(console);
      }
      if (arch === "x86" || INTERPRETED_ON_RISCV.includes(name)) {
        const interpreted = await record(name, { translate: false });
        expect([interpreted.steps, interpreted.digest]).toEqual([translated.steps, translated.digest]);
      }
      if (arch === "riscv")
        expect(await verify(Trace.open(translated.trace))).toEqual({ digest: translated.digest, problems: [] });
    });
  });

  describe("the digest", () => {
    it("follows the seed on two CPUs", async () => {
      const [first, again, other] = await Promise.all([1, 1, 2].map((seed) => record("fixed", { cpus: 2, seed })));
      expect(again.digest).toBe(first.digest);
      expect(other.digest).not.toBe(first.digest);
    });

    it("follows the input", async () => {
      const [one, two] = await Promise.all(
        ["echo a", "echo b"].map((command) => record("fixed", { commands: [command] })),
      );
      expect(one.digest).not.toBe(two.digest);
    });
  });

  it("runs the lab kernel on eight CPUs", async () => {
    const result = await record("fixed", { cpus: 8 });
    expect(result.outcome).toBe("ok");
    expect(consoleOf(result)).toMatch(EXPECTED.fixed.console);
  });

  it.each([2, 4])("passes every test of the full lab kernel on %i CPUs", async (cpus) => {
    const result = await record("full", { cpus });
    expect(result.outcome).toBe("ok");
    expect(consoleOf(result)).toMatch(EXPECTED.full.console);
  });

  it("loses additions to the unlocked counter on two CPUs", async () => {
    expect(consoleOf(await record("lost-update"))).toMatch(EXPECTED["lost-update"].console);
  });
});
