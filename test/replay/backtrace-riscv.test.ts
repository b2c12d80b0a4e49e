import { beforeAll, describe, expect, it } from "vitest";
import { hex } from "../../base/numbers.js";
import { backtrace } from "../../replay/backtrace.js";
import { Timeline } from "../../replay/timeline.js";
import { Trace } from "../../replay/trace.js";
import { recordFolder, recordScenario } from "../support/recordings.js";
import { RISCV_YEARS, riscvTree } from "../support/xv6.js";

const PIPE = "cat README | grep the";
const [RA, ECALL] = [1, 8];
const RAM_END = 2 ** 32;

function callersAt(timeline) {
  return backtrace(timeline)
    .filter((frame) => !frame.inlined && !frame.tailCalled)
    .slice(1)
    .map(({ pc }) => hex(pc));
}

/**
 * Keeps its own stack of the calls and traps that it sees executed. At each step, the unwinder must find the same addresses
 * from the machine's state alone. It is believed only about a stack that the window has not seen being made.
 */
function expectTrueStacks(timeline, from, count) {
  const seen = { calls: 0, switches: 0, traps: [] as string[] };
  const waiting = new Map<string, string[]>();
  const wrong: string[] = [];
  /** A routine that switches stacks is one thread's at first, and the other's by the time it returns. */
  let undecided: { step: number; found: string[] }[] = [];
  let expected: string[] | undefined;
  let userDepth = 0;
  let last: { name: string; rd: number; next: number; stackPointer: number } | undefined;
  timeline.observe(from, from + count, {
    beforeStep(instruction) {
      const { pc, stackPointer } = timeline.view();
      const frames = backtrace(timeline).filter((frame) => !frame.inlined && !frame.tailCalled);
      const found = frames.slice(1).map((frame) => hex(frame.pc));
      if (expected && last?.name.startsWith("jal") && last.rd === RA) {
        waiting.set(`${last.next} ${last.stackPointer}`, expected);
        // The way back to the program, through the trampoline, leaves the kernel's calls for good.
        expected = pc > RAM_END ? expected.slice(expected.length - userDepth) : [hex(last.next), ...expected];
        seen.calls++;
      } else if (expected && (last?.name === "ret" || last?.name === "sret" || last?.name === "mret")) {
        const known = waiting.get(`${pc} ${stackPointer}`);
        const isSwitch = last.name === "ret" && (expected[0] !== hex(pc) || undecided.length > 0);
        expected = isSwitch ? (known ?? found) : expected.slice(1);
        if (isSwitch) seen.switches++;
        const settled = String([hex(pc), ...(expected as string[])]);
        if (isSwitch) undecided = undecided.filter(({ found }) => String(found) !== settled);
      }
      if (last?.name !== "plain") wrong.push(...undecided.splice(0).map(({ step, found }) => `${step}: ${found}`));
      expected ??= found;
      if (String(found) !== String(expected)) undecided.push({ step: timeline.step, found });
      else userDepth = frames.filter(({ mode }) => mode === "user").length;
      const { name = "plain", rd, rs1, length } = instruction ?? {};
      const kind = name === "jalr" && rd === 0 && rs1 === RA ? "ret" : /^jal|ret$/.test(name) ? name : "plain";
      last = { name: kind, rd, next: pc + length, stackPointer };
    },
    trapped({ pc, vector, source, fromUser }) {
      expected = [hex(source === "software" && vector === ECALL ? pc + 4 : pc), ...(expected as string[])];
      seen.traps.push(
        `${timeline.view().privilege === 3 ? "machine" : "supervisor"} from ${fromUser ? "user" : "kernel"}`,
      );
      last = undefined;
    },
  });
  expect([...wrong, ...undecided.slice(0, -30).map(({ step }) => step)].slice(0, 5), `from ${from}`).toEqual([]);
  return seen;
}

/** Windows that cross each kind of trap, and switch threads. */
function findsTrueStacks(record, hasMachineTraps) {
  let timeline: Timeline;
  const stepOf = (sql) => timeline.trace.get(`SELECT step FROM ${sql} LIMIT 1`).step;
  beforeAll(async () => {
    timeline = new Timeline(Trace.open((await record()).trace));
    return () => timeline.trace.close();
  });

  it("through a system call and the trampoline, both ways", () => {
    const call = timeline.trace.get("SELECT * FROM syscalls WHERE name = 'close' ORDER BY return_step - step LIMIT 1");
    const seen = expectTrueStacks(timeline, call.step - 20, call.return_step - call.step + 40);
    expect(seen.traps).toContain("supervisor from user");
    expect(seen.calls).toBeGreaterThan(10);
  });

  it("through a switch to the scheduler, and into a new process", () => {
    const started = stepOf("switches WHERE pid = 3");
    const { switches } = expectTrueStacks(timeline, started - 50, 800);
    expect(switches).toBeGreaterThan(0);
  });

  it("through an interrupt of the kernel", () => {
    const step = stepOf("traps WHERE source = 'external' AND mode = 'kernel' AND frame > 4096 ORDER BY pid IS NULL");
    expect(expectTrueStacks(timeline, step - 20, 600).traps).toContain("supervisor from kernel");
  });

  it.runIf(hasMachineTraps)("through the timer's trap into machine mode", () => {
    const step = stepOf("traps WHERE source = 'external' AND frame = 1 ORDER BY pid IS NULL");
    expect(String(expectTrueStacks(timeline, step - 20, 200).traps)).toContain("machine from");
  });

  it("ends at a program's entry, whatever exec left in ra", () => {
    const { trace } = timeline;
    const calls = trace.all("SELECT return_step FROM syscalls WHERE name = 'exec' AND return_step AND result >= 0");
    expect(calls.length).toBeGreaterThan(2);
    for (const { return_step } of calls) {
      timeline.seek(return_step);
      const [, program, ...rest] = backtrace(timeline);
      expect([program.pc, rest]).toEqual([program.image.debug.entry, []]);
      timeline.seek(return_step + 1);
      expect(callersAt(timeline)).toEqual([]);
    }
  });

  it("gives a forked child its parent's frames before it has run", () => {
    const userFrames = (step) => {
      timeline.seek(step);
      return backtrace(timeline).flatMap(({ mode, pc }) => (mode === "user" ? pc : []));
    };
    const inParent = userFrames(stepOf("syscalls WHERE name = 'fork' AND result = 3") + 1);
    expect(inParent.length).toBeGreaterThan(2);
    expect(userFrames(stepOf("switches WHERE pid = 3") + 200)).toEqual(inParent);
  });
}

describe("a backtrace on RISC-V is right at every instruction", () => {
  describe("in the lab kernel", () => {
    findsTrueStacks(() => recordScenario("fixed", { commands: [PIPE, "sleep 2"], cpus: 1 }, "riscv"), true);
  });

  for (const year of RISCV_YEARS) {
    const tree = riscvTree(`${year}-eager`);
    describe.skipIf(!tree)(`in xv6 of ${year}`, () => {
      findsTrueStacks(() => recordFolder(tree, [PIPE, "forktest"], { cpus: 1 }), year < "2024");
    });
  }
});
