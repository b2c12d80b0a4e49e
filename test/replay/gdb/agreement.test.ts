/** Faultline's own debugger, against gdb looking at the same stops through the server. */
import { writeFileSync } from "node:fs";
import { basename, join } from "node:path";
import fc from "fast-check";
import { beforeAll, describe, expect, it } from "vitest";
import { frameLayoutAt } from "../../../arch/x86/frame-layout.js";
import { EBP, EBX, EDI, ESI } from "../../../emulator/x86/cpu/registers.js";
import { Debugger } from "../../../replay/debugger/index.js";
import { unenteredCalls } from "../../../replay/debugger/source-position.js";
import type { Timeline } from "../../../replay/timeline.js";
import { recordFolder, recordScenario, scratchFolder } from "../../support/recordings.js";
import { missing } from "../../support/tools.js";
import { RISCV_YEARS, riscvTree, XV6_YEARS, xv6Tree } from "../../support/xv6.js";
import { openTimeline, runGdb } from "./client.js";

const SEED = 3;
const WINDOW = 20_000;
const SETTINGS = ["entry-values no", "frame-arguments none", "frame-info location-and-address"].map(
  (setting) => `set print ${setting}`,
);
/** Deeper than any of these kernels' stacks. */
const MAX_FRAMES = 24;

/**
 * Most steps are in a few loops. So the stops are different instructions of the kernel, each as likely as another, from
 * those that run after a system call or a fault.
 */
function seededStops(timeline, count) {
  const traps = timeline.trace.all("SELECT step FROM traps WHERE source <> 'external'");
  const starts = fc.sample(fc.constantFrom(...traps), { seed: SEED, numRuns: count, unbiased: true });
  const firstRun = new Map();
  for (const { step } of new Set(starts.sort((a, b) => a.step - b.step))) {
    timeline.observe(step, step + WINDOW, {
      beforeStep(instruction) {
        const { mode, pc } = timeline.view();
        if (instruction && mode === "kernel" && timeline.trace.symbols.kernel.unaliased(pc) === pc && !firstRun.has(pc))
          firstRun.set(pc, timeline.step);
      },
    });
  }
  const subset = fc.shuffledSubarray([...firstRun.values()], { minLength: count, maxLength: count });
  return fc.sample(subset, { seed: SEED, numRuns: 1, unbiased: true })[0].sort((a, b) => a - b);
}

async function ourFrames(engine: Debugger, step) {
  engine.startAt(step);
  // gdb hides the inlined calls that are about to begin only when it has stepped there itself.
  const { image, lookupPc } = engine.frame;
  for (let hidden = unenteredCalls(image.debug, lookupPc); hidden > 0; hidden--) await engine.execute("step");
  expect(engine.step).toBe(step);
  const outside = engine.frames.findIndex(({ mode, trap }) => mode === "user" || trap);
  return engine.frames.slice(0, outside < 0 ? undefined : outside).map((frame, index) => ({
    ...frame,
    place: `${frame.pc.toString(16)} ${frame.function} ${basename(frame.file ?? "")}:${frame.line}`,
    variables: engine.variables(index).map(({ name, value }) => `${name} = ${value}`),
  }));
}

async function gdbStacks(timeline, stops, setup) {
  const saved = timeline.trace.arch.name === "i386" ? "$ebx, $esi, $edi" : "$s1, $s2, $s3";
  const questions = ["info args", "info locals", `printf "%u,%u,%u\\n", ${saved}`];
  const lists = questions.map((command) => `frame apply ${MAX_FRAMES} -c ${command}`);
  const visit = (step) => [`monitor ${step}`, `backtrace ${MAX_FRAMES}`, ...lists];
  const first = [...SETTINGS, ...setup];
  const replies = await runGdb(timeline, [...first, ...stops.flatMap(visit)], async (line) => {
    timeline.seek(Number(line));
    return "";
  });
  const byFrame = (text) => text.split(/^#\d+ +/m).slice(1);
  replies.splice(0, first.length);
  return stops.map((step) => {
    const [, backtrace, ...answers] = replies.splice(0, visit(step).length).map(byFrame);
    const frames = backtrace.map((text, level) => {
      const [, pc, name, file = "", line] = /^(?:0x0*(\w+) in )?(\S+) \(.*?\)(?: at (.*):(\d+))?/.exec(text);
      const [args, locals, [saved]] = answers.map((list) => (list[level] ?? "").split("\n").slice(1));
      const variables = [...args, ...locals].filter((row) => row.includes(" = "));
      return { place: `${pc} ${name} ${basename(file)}:${line}`, variables, saved };
    });
    return { step, frames };
  });
}

const nameOf = (variable) => variable.split(" = ")[0];
const isLost = (variable) => variable.endsWith(" = <optimized out>");

/** gdb has no symbols for the user's program, and lists the locals of an inlined function again, as optimized out. */
function comparable(variables) {
  const plain = variables.map((variable) => variable.replace(/\b(0x[0-9a-f]{1,7}) <[\w.+]+>/g, "$1"));
  const known = plain.filter((variable) => !isLost(variable)).map(nameOf);
  return [...new Set(plain)].filter((variable) => !isLost(variable) || !known.includes(nameOf(variable))).sort();
}

const savedRegisters = ({ registers }) => [EBX, ESI, EDI].map((number) => registers.get(number)).join();

/** Unaided, gdb needs a frame pointer, and looks for the code that sets it up only at the function's entry. */
function misleadsGdb({ image: { debug }, lookupPc }) {
  if (frameLayoutAt(debug, lookupPc)?.framePointer === undefined) return true;
  return !frameLayoutAt(debug, debug.functionAt(lookupPc).entry + 1).saved.has(EBP);
}

/** Where gdb is wrong, the run itself decides: the caller has to go on at the pc and with the registers that we say. */
async function expectReturnTo(timeline, step, caller) {
  timeline.seek(step);
  const accept = () => timeline.view().registers().esp === caller.stackPointer;
  const { kind } = await timeline.runForward({ breakpoints: [caller.pc], accept });
  const { ebx, esi, edi } = timeline.view().registers();
  if (kind === "hit") expect([ebx, esi, edi].join(), `at step ${step}`).toBe(savedRegisters(caller));
  return kind === "hit";
}

/** With `asBuilt`, gdb has the kernel without the call-frame information that the server adds, and unwinds unaided. */
async function compare(timeline, stops, asBuilt) {
  const kernel = join(scratchFolder(), "kernel");
  writeFileSync(kernel, timeline.trace.guest.kernel);
  const engine = new Debugger(timeline);
  const counts: Record<string, number> = { stops: stops.length };
  const count = (what, by = 1) => {
    if (by > 0) counts[what] = (counts[what] ?? 0) + by;
  };

  for (const { step, frames } of await gdbStacks(timeline, stops, asBuilt ? [`file ${kernel}`] : [])) {
    const all = await ourFrames(engine, step);
    const ours = all.filter(({ tailCalled }) => !(asBuilt && tailCalled));
    count("frames left out: gdb sees no tail call without call-frame information", all.length - ours.length);
    for (const [level, frame] of ours.entries()) {
      const where = `frame ${level} at step ${step}, ${frame.place}`;
      const theirs = frames[level];
      if (level > 0 && ours[level - 1].file?.endsWith(".S") && theirs?.place !== frame.place) {
        count("frames left out: gdb cannot unwind assembly", ours.length - level);
        break;
      }
      if (level > 0 && !ours[level - 1].returnAddressAt) {
        count("frames left out: in the midst of a switch, gdb mixes two threads' registers", ours.length - level);
        break;
      }
      if (level > 0 && frame.lookupPc === frame.pc && ours[0].pc !== frame.pc) {
        count("frames left out: a new process returns to code that never called it", ours.length - level);
        break;
      }
      expect.soft(theirs?.place, where).toBe(frame.place);
      if (theirs?.place !== frame.place) break;
      count("frames equal");

      // gdb lists a function's labels among its locals.
      const isLabel = (variable) =>
        !frame.variables.map(nameOf).includes(nameOf(variable)) &&
        timeline.trace.source(frame.file)?.some((line) => line.trim() === `${nameOf(variable)}:`);
      const [mine, other] = [frame.variables, theirs.variables.filter((variable) => !isLabel(variable))].map(
        comparable,
      );
      if (asBuilt && misleadsGdb(frame)) {
        const real = ours.findIndex(({ inlined }, index) => index >= level && !inlined);
        const caller = ours[real + 1];
        const callers = (list) => list.slice(level + 1, ours.length).map(({ place }) => place);
        if (
          caller &&
          !frame.file?.endsWith(".S") &&
          String([mine, callers(ours)]) !== String([other, callers(frames)])
        ) {
          count("stops where gdb does not find the frame, and our caller is the one returned to");
          count("frames left out at those stops", ours.length - level - 1);
          expect(await expectReturnTo(timeline, step, caller), where).toBe(true);
          break;
        }
      }
      if (asBuilt && level > 0 && theirs.saved !== savedRegisters(frame) && String(mine) !== String(other)) {
        const returns = await expectReturnTo(timeline, step, frame);
        count(
          `frames whose saved registers gdb misses, and ${returns ? "the return confirms ours" : "that never resume"}`,
        );
        continue;
      }
      const lostBy = (list, rest) =>
        list.filter((variable) => isLost(variable) && !rest.includes(variable)).map(nameOf);
      // In a caller, gdb takes scratch registers and the stack of a tail call for unchanged.
      const [onlyOurs, onlyGdb] = [lostBy(other, mine), level > 0 ? lostBy(mine, other) : []];
      const shared = (list) => list.filter((variable) => ![...onlyOurs, ...onlyGdb].includes(nameOf(variable)));
      expect.soft(mine.map(nameOf), where).toEqual(other.map(nameOf));
      expect.soft(shared(mine), where).toEqual(shared(other));
      count("values equal", shared(mine).filter((variable) => !isLost(variable)).length);
      count("optimized out in both", shared(mine).filter(isLost).length);
      count("values that only we show", onlyOurs.length);
      count("values of callers that only gdb shows", onlyGdb.length);
    }
  }
  return counts;
}

/** Only x86's kernels lack call-frame information, and so differ from the server's symbol file. */
function agreesWithGdb(record, count, lacksCallFrames = true) {
  let timeline: Timeline;
  let stops: number[];
  beforeAll(async () => {
    timeline = openTimeline(await record());
    stops = seededStops(timeline, count);
  });

  for (const [asBuilt, symbols] of [
    [true, "the kernel as it was built"],
    [false, "the server's symbol file"],
  ].slice(lacksCallFrames ? 0 : 1)) {
    it(`has gdb's lines, kernel frames and values at ${count} stops, with ${symbols}`, async ({ annotate }) => {
      const counts = await compare(timeline, stops, asBuilt);
      await annotate(JSON.stringify(counts));
      expect(counts["frames equal"]).toBeGreaterThan(3 * count);
      expect(counts["values equal"]).toBeGreaterThan(5 * count);
      expect(counts["values that only we show"] ?? 0).toBeLessThan(counts["values equal"] / 20);
      expect(counts["values of callers that only gdb shows"] ?? 0).toBeLessThan(counts["values equal"] / 20);
    });
  }
}

describe.skipIf(missing("gdb"))("the debugger, on the lab kernel", () => {
  agreesWithGdb(() => recordScenario("pipe"), 40);
});

for (const year of XV6_YEARS) {
  const tree = xv6Tree(`${year}-pipe`);
  describe.skipIf(!tree || missing("gdb"))(`the debugger, on xv6 of ${year}`, () => {
    agreesWithGdb(() => recordFolder(tree, ["cat README | grep the"]), 200);
  });
}

describe.skipIf(missing("gdb-multiarch"))("the debugger, on the lab kernel for RISC-V", () => {
  agreesWithGdb(() => recordScenario("pipe", {}, "riscv"), 20, false);

  it("has gdb's registers, and gdb crosses the trampoline by name in both directions", async () => {
    const timeline = openTimeline(await recordScenario("echo", {}, "riscv"));
    const fault = timeline.trace.get("SELECT step, cr2, pc FROM traps WHERE source = 'exception'");
    const engine = new Debugger(timeline);
    engine.startAt(fault.step + 1);
    const names = timeline.trace.arch.registers.all.map(({ name }) => name);
    const ours = await engine.execute(`info registers`);
    const [where, privilege, wide, , entered, , left, ...values] = await runGdb(timeline, [
      "info symbol $pc",
      "print $priv",
      "x/gx -8",
      "break user_trap",
      "continue",
      "break trampoline",
      "reverse-continue",
      ...names.map((name) => `print/x $${name}`),
    ]);
    expect([where, privilege, wide]).toEqual(
      [/^trampoline in/, /= 1$/m, /0xfffffffffffffff8/].map((pattern) => expect.stringMatching(pattern)),
    );
    expect([entered, left]).toEqual(
      [/user_trap \(/, /0x0+3ffffff000 in trampoline/].map((pattern) => expect.stringMatching(pattern)),
    );
    const theirs = values.map((text) => /= (\w+)/.exec(text)?.[1]);
    expect(theirs).toEqual(ours.lines.map(({ text }) => text.split(/ +/)[1]));
    expect(["scause", "stval", "sepc"].map((name) => Number(theirs[names.indexOf(name)]))).toEqual([
      15,
      fault.cr2,
      fault.pc,
    ]);
  });
});

for (const year of RISCV_YEARS) {
  const tree = riscvTree(`${year}-eager`);
  describe.skipIf(!tree || missing("gdb-multiarch"))(`the debugger, on RISC-V xv6 of ${year}`, () => {
    agreesWithGdb(() => recordFolder(tree, ["cat README | grep the"]), 100, false);
  });
}
