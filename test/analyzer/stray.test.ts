import { readFileSync } from "node:fs";
import { join } from "node:path";
import { beforeAll, describe, expect, it } from "vitest";
import { buildLab, cannotBuildLab } from "../support/lab.js";
import { recordFolder, recordScenario } from "../support/recordings.js";
import { explainTrace } from "./scoring.js";

const FAIL = 'printf("test FAILED\\n"); return 0;';
const programs = {
  nullstore: `struct pupil { int id, year; } *volatile roster;
    __attribute__((noinline)) void enrol(void) { roster->year = 3; }
    int main(int argc, char *argv[]) { enrol(); ${FAIL} }`,
  quietnull: `int *volatile count;
    int main(int argc, char *argv[]) { return *count == 1; }`,
  pastend: `int marks[8], after[8]; volatile int count = 9;
    __attribute__((noinline)) void fill(void) { for (int i = 0; i < count; i++) ((volatile int *)marks)[i] = i; }
    int main(int argc, char *argv[]) { fill(); ${FAIL} }`,
  adjacent: `char first[32], second[32], third[32];
    int main(int argc, char *argv[]) {
      for (int i = 0; i < 2; i++) { memset(first, 1, 32); memset(second, 2, 32); memset(third, 3, 32); }
      ${FAIL}
    }`,
  smash: `volatile int length = 48;
    __attribute__((noinline)) void greet(void) { char name[8]; memset(name, 'x', length); write(1, name, 1); }
    int main(int argc, char *argv[]) { greet(); return 0; }`,
  nullfield: `int main(int argc, char *argv[]) { sbrk(77); ${FAIL} }`,
  overcode: `int main(int argc, char *argv[]) { sbrk(78); ${FAIL} }`,
  beyond: `int main(int argc, char *argv[]) { sbrk(79); ${FAIL} }`,
  pastram: `int main(int argc, char *argv[]) { sbrk(81); ${FAIL} }`,
  midway: `int main(int argc, char *argv[]) {
      __asm__ volatile("ud2; movl $0x90909090, %%eax" ::: "eax"); ${FAIL}
    }`,
  clobbered: `int main(int argc, char *argv[]) { __asm__ volatile("movl $5, %%esi" ::: "esi"); sbrk(80); ${FAIL} }`,
};
const edits: [string, string, string][] = [
  [
    "kernel/sbrk.c",
    "    u32 old_size",
    `    static struct process *volatile favourite;
    static volatile int used = 5;
    if (n == 77) return favourite->pid;
    if (n == 78) *(volatile char *)panic = 0xcc;
    if (n == 79) for (int i = 0; i < used; i++) history[i] = i;
    if (n == 80) process->frame->esi = 1234;
    if (n == 81) process->directory[900] = 0x20000000 | PTE_PRESENT | PTE_WRITABLE | PTE_LARGE;
    if (n == 81) *(volatile int *)(900u * LARGE_PAGE_SIZE) = 1;
    u32 old_size`,
  ],
  ["kernel/sbrk.c", "// Moves the end", "volatile int history[4], spare[4];\n// Moves the end"],
  [
    "kernel/trap.c",
    "    } else if (frame->vector == VECTOR_WAKE) {",
    "    } else if (frame->vector == 6) {\n        frame->eip += 3;\n    } else if (frame->vector == VECTOR_WAKE) {",
  ],
];

describe.skipIf(cannotBuildLab)("stray accesses", { timeout: 60_000 }, () => {
  let folder: string;
  beforeAll(() => {
    folder = buildLab({ programs, edits });
  }, 120_000);

  async function findingsOf(command: string) {
    const { trace } = await recordFolder(folder, [command], { reject: ["FAILED"] });
    return (await explainTrace(trace)).findings;
  }

  it.each([
    ["nullstore", /stored to 0x4 through a null pointer/, "enrol", "roster->year"],
    ["pastend", /past the end of marks, which has 32 bytes/, "fill", "marks)[i] = i"],
    ["smash", /return address of greet, beyond the 8 bytes of its array name/, "greet", "memset(name"],
    ["nullfield", /sys_sbrk read 0x\w+ through a null pointer/, "sys_sbrk", "favourite->pid"],
    ["overcode", /over the code of the kernel's panic/, "sys_sbrk", "= 0xcc"],
    ["beyond", /past the end of history, which has 16 bytes/, "sys_sbrk", "history[i] = i"],
    ["pastram", /physical address 0x20000000, but RAM ends/, "sys_sbrk", "LARGE_PAGE_SIZE) = 1"],
    ["midway", /in the middle of the instruction/, "trap", "eip += 3"],
    ["clobbered", /1234 in esi, where it should have had 5/, "sys_sbrk", "esi = 1234"],
  ])("explain the failure of %s", async (command, summary, name, text) => {
    const [{ kind, severity, cause, ...finding }] = await findingsOf(command);
    expect([kind, severity, cause?.function]).toEqual(["corruption", "error", name]);
    expect(finding.summary).toMatch(summary);
    const file = join(folder, cause.file.replace(/^kernel\//, ""));
    expect(readFileSync(file, "utf8").split("\n")[cause.line - 1]).toContain(text);
  });

  it("are not seen in one routine's work on neighbouring arrays", async () => {
    expect((await findingsOf("adjacent")).map(({ kind }) => kind)).toEqual(["wrong-result"]);
  });

  it("are not looked for in a run in which nothing failed", async () => {
    expect(await findingsOf("quietnull")).toEqual([]);
  });
});

it.each([
  ["wrong-argument", "sys_inspect"],
  ["lost-register", "sys_signal_return"],
])("puts the failed test of %s down to %s", { timeout: 60_000 }, async (scenario, name) => {
  const { trace } = await recordScenario(scenario, { reject: ["FAILED"] });
  const [{ kind, cause }] = (await explainTrace(trace)).findings;
  expect([kind, cause?.function]).toEqual(["corruption", name]);
});
