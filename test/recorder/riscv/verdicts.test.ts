// How a run ends on RISC-V, on kernels and programs that are written here.
import { beforeAll, describe, expect, it } from "vitest";
import { Trace } from "../../../replay/trace.js";
import { verify } from "../../../replay/verify.js";
import { buildLab, cannotBuildLabFor } from "../../support/lab.js";
import { recordFolder } from "../../support/recordings.js";
import { OPEN_PMP, recordBare, SAY, TO_SUPERVISOR } from "./bare.js";

const main = (body: string) => `int main(int argc, char *argv[]) { ${body} return 0; }`;
const CRASH = "*(volatile int *)0x70000000 = 1;";
const inChild = (statement: string) => `if (fork() == 0) { ${statement} exit(); } wait(); close(99);`;

const PROGRAMS = {
  ask: main('char name[32] = {0}; read(STDIN, name, 31); printf("hi %s", name);'),
  crash: main(CRASH),
  trap: main("__builtin_trap();"),
  probes: main(inChild(CRASH)),
  careless: main(`if (fork() == 0) { ${CRASH} } wait();`),
  twice: main(`${inChild(CRASH)} if (fork() == 0) { ${CRASH} } wait();`),
  // The lab kernel's wait stores no status, so the program does.
  status: `#include "call.h"\n${main(`static int status = -1; if (fork() == 0) { ${CRASH} } SYSTEM_CALL(CALL_WAIT, &status, 0, 0);`)}`,
  greedy: main(inChild("char *heap = sbrk(0x4000000); for (;; heap += 4096) *heap = 1;")),
  stuck: main("int ends[2]; char byte; pipe(ends); read(ends[0], &byte, 1);"),
  flood: main("for (;;) close(99);"),
};

describe.skipIf(cannotBuildLabFor("riscv"))("verdicts on RISC-V", () => {
  let lab: string;
  beforeAll(() => {
    lab = buildLab({ arch: "riscv", base: "fixed", programs: PROGRAMS });
  });

  describe.each([1, 3])("with %i harts", (cpus) => {
    it.each([
      ["ask", "waiting"],
      ["ask\nAda\necho bye", "ok"],
      ["crash", "killed"],
      ["crash &", "killed"],
      ["trap", "killed"],
      ["probes", "ok"],
      ["sleep 300", "ok"],
      ["stuck", "hang"],
    ])("ends %j as %s", async (commands, outcome) => {
      expect((await recordFolder(lab, commands.split("\n"), { cpus })).outcome).toBe(outcome);
    });
  });

  it.each([
    ["careless", "killed"],
    ["twice", "ok"],
    ["status", "ok"],
  ])("judges a parent that exits right after a kill by what it had asked: %s", async (command, outcome) => {
    expect((await recordFolder(lab, [command])).outcome).toBe(outcome);
  });

  it("does not take an echo for output", async () => {
    expect((await recordFolder(lab, ["sleep 1"], { expect: "sleep" })).outcome).toBe("failed");
  });

  it("takes a kill for meant if the child has asked for all of RAM, and only then", async () => {
    expect((await recordFolder(lab, ["greedy"], { memory: 4 << 20 })).outcome).toBe("ok");
    expect((await recordFolder(lab, ["greedy"])).outcome).toBe("killed");
  });

  it("ends a flood of calls", async () => {
    expect(await recordFolder(lab, ["flood"])).toMatchObject({
      outcome: "limit",
      detail: expect.stringContaining("no nearer"),
    });
  });

  describe("of a kernel with Sstc", () => {
    /** A slow tick, longer than the shortest sample of a silence. */
    const ARM = "csrr t0, time; li t1, 5000000; add t0, t0, t1; csrw 0x14d, t0";
    /** Its handler counts ticks in s1. */
    const kernel = (body: string) => `${OPEN_PMP}; li t0, 1 << 63; csrs 0x30a, t0; li t0, 2; csrw mcounteren, t0
      ${TO_SUPERVISOR} la t0, tick; csrw stvec, t0; li t0, 0x20; csrw sie, t0; ${ARM}; j 1f
      .balign 4; tick: addi s1, s1, 1; ${ARM}; sret
      1: ${body}`;
    const IDLE = "csrsi sstatus, 2; csrci sstatus, 2; wfi";

    it("waits for a deadline while it idles with interrupts off", async () => {
      const { result } = await recordBare(kernel(`li s2, 100; 2: ${IDLE}; blt s1, s2, 2b`));
      expect(result).toMatchObject({ outcome: "ok", detail: "the guest powered off" });
    });

    it("calls a hang where it idles so for nothing", async () => {
      const { result } = await recordBare(kernel(`2: ${IDLE}; j 2b`));
      expect(result).toMatchObject({ outcome: "hang", detail: expect.stringContaining("no program runs") });
    });

    it.each([1, 3])("calls it as soon where %i harts spin through a table of locks", async (cpus) => {
      // Each hart has 64 locks of its own, and spends 200 steps on each.
      const { result } = await recordBare(
        `csrr tp, mhartid; ${kernel(`csrsi sstatus, 2; slli tp, tp, 12; li s3, 0x80100000; add s3, s3, tp; li s5, 1
          2: mv s2, s3; addi s4, s3, 512
          3: sw s5, (s2); li a0, 100; 4: addi a0, a0, -1; bnez a0, 4b; sw zero, (s2); addi s2, s2, 8; bne s2, s4, 3b; j 2b`)}`,
        { cpus },
      );
      expect(result).toMatchObject({ outcome: "hang", detail: expect.stringContaining("no program runs") });
    });

    it.each([1, 3])("sees a panic that leaves interrupts on, on %i harts", async (cpus) => {
      const body = `beqz tp, 3f; 2: ${IDLE}; j 2b; 3: csrsi sstatus, 2; ${SAY}; j .`;
      const { result, trace } = await recordBare(`csrr tp, mhartid; ${kernel(body)}`, { cpus });
      expect(trace.verdict).toMatchObject({ outcome: "panic", cpu: 0 });
      expect((await verify(Trace.open(result.trace))).problems).toEqual([]);
    });

    it("takes an empty loop that says nothing, with interrupts on, for no panic", async () => {
      expect((await recordBare(kernel("csrsi sstatus, 2; j ."))).result.outcome).toBe("hang");
    });
  });
});
