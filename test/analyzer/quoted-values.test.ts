import { describe, expect, it } from "vitest";
import { openSession } from "../../cli/open-session.js";
import { History } from "../../replay/dataflow/history.js";
import { recordScenario } from "../support/recordings.js";
import { EXPECTED } from "../traces/expected.js";
import { explainTrace, isLinkerScript } from "./scoring.js";

const HEX = /0x[\da-f]+/g;
const PAGE = 4096;
const FEEDING_STEPS = 8;
/** `processes[2].size was 3`, and `set ticks to 0x5000`. */
const NAMED = /(?:(\w+(?:\[\d+\]|\.\w+)+) was|\bset (\w+(?:\[\d+\]|\.\w+)*) to) (-?\d+|0x[\da-f]+)\b/g;

async function printed(session, command: string) {
  const { lines } = await session.debugger.execute(command).catch(() => ({ lines: [] }));
  return lines.map(({ text }) => text).join("\n");
}

/** Every number that the debugger shows at a step and after it, that the instructions up to it used, and where those lead. */
async function numbersAt(session, step: number) {
  const numbers: number[] = [];
  const { timeline } = session;
  const history = new History(timeline);
  for (let at = Math.min(step, timeline.end - 1); at > step - FEEDING_STEPS; at--) {
    const { accesses } = history.at(at);
    numbers.push(...accesses.flatMap(({ virtual, physical, value }) => [virtual, physical, Number(value)]));
  }
  for (const at of [step, Math.min(step + 1, timeline.end)]) {
    await printed(session, `goto ${at}`);
    for (const command of ["info registers", "bt full", "info mappings", "info processes"])
      numbers.push(...((await printed(session, command)).match(/0x[\da-f]+|\d+/g) ?? []).map(Number));
  }
  return numbers.flatMap((number) => [number, timeline.view().translate(number) ?? number]);
}

describe("what a story quotes", { timeout: 120_000 }, () => {
  // A misplaced segment is a fact of the ELF file, and not of the replay.
  const failing = Object.entries(EXPECTED).flatMap(([name, { faulty, racy }]) =>
    faulty && !racy && !isLinkerScript(faulty) ? [name] : [],
  );

  it.each(failing)("is in the replay of %s", async (name) => {
    const { trace } = await recordScenario(name);
    const { findings } = await explainTrace(trace);
    const session = await openSession(trace, { at: "start" });
    for (const { story } of findings) {
      const seen = new Set<number>();
      for (const step of new Set(story.map(({ site }) => site.step)))
        for (const number of await numbersAt(session, step)) seen.add(number).add(number - (number % PAGE));
      for (const { text, site } of story) {
        const unseen = (text.match(HEX) ?? []).filter((number) => !seen.has(Number(number)));
        expect.soft(unseen, text).toEqual([]);
        for (const [, read, written, value] of text.matchAll(NAMED)) {
          await printed(session, `goto ${site.step + (written ? 1 : 0)}`);
          expect
            .soft(await printed(session, `print (unsigned)${read ?? written}`), text)
            .toMatch(` = ${Number(value) >>> 0}`);
        }
      }
    }
    session.close();
  });
});
