/** Mistakes that show otherwise in a kernel with a table of its own, a trampoline and a link register. */
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { beforeAll, describe, expect, it } from "vitest";
import { buildLab, cannotBuildLabFor, type LabVariant } from "../support/lab.js";
import { recordFolder } from "../support/recordings.js";
import { riscvTree } from "../support/xv6.js";
import { explainTrace } from "./scoring.js";
import { CHECKED_TEARDOWN } from "./variants.js";

const FAIL = 'printf("test FAILED\\n"); return 0;';
const main = (body: string) => `int main(int argc, char *argv[]) { ${body} }`;
const programs = {
  direct: `int cell; ${main("return write(77, &cell, 4);")}`,
  smash: `volatile int length = 48;
    __attribute__((noinline)) void greet(void) { char name[8]; memset(name, 'x', length); write(1, name, 1); }
    ${main("greet(); return 0;")}`,
  slow: `static volatile int turns = 130000000;
    ${main(`register long kept __asm__("s4") = 5; __asm__ volatile("" : "+r"(kept)); sbrk(80);
      for (volatile int i = 0; i < turns; i++) {} ${FAIL}`)}`,
  tidy: main(`for (int i = 0; i < 8; i++) close(50 + i); ${FAIL}`),
  top: main("return *(volatile int *)-8L;"),
  clobbered: main(`__asm__ volatile("li s4, 5" ::: "s4"); sbrk(80); ${FAIL}`),
  junk: main("return *(volatile char *)sbrk(81) == 1;"),
  unread: main("sbrk(81); return 0;"),
  region: main("return !sbrk(82);"),
  unchecked: main("return !sbrk(83);"),
  untouched: main("char *hole = sbrk(84); open(hole); return 0;"),
  touchy: main("char *hole = sbrk(84); if (open(hole) < 0) sbrk(0); return 0;"),
};
const edits: LabVariant["edits"] = [
  ...CHECKED_TEARDOWN,
  ["kernel/frames.c", "    return frame;", "    if (frame) memset(frame, 5, PAGE_SIZE);\n    return frame;"],
  [
    "kernel/descriptors.c",
    "int sys_write(const int args[3])\n{",
    "int sys_write(const int args[3])\n{\n    if (args[0] == 77) return *(int *)(u64)args[1];",
  ],
  ["riscv/kernel/user_memory.c", "    if (!serve_for_kernel(address, 0))\n        return NULL;\n", ""],
  [
    "kernel/sbrk.c",
    "    u32 old_size",
    `    u32 end = PAGE_CEILING(process->size);
    if (n == 80) process->frame->s4 = 1234;
    if (n == 81) { map_page(process->directory, end, frame_alloc(), PTE_USER); process->size = end + PAGE_SIZE; return end; }
    if (n == 82) { map_page(process->directory, 0x30000, frame_alloc(), PTE_USER); return 0x30000; }
    if (n == 83) { __asm__ volatile("csrsi sstatus, 2"); if (csr_read(sstatus) & 2) panic("interruptible"); }
    if (n == 84) { process->size = end + PAGE_SIZE; return end; }
    u32 old_size`,
  ],
];

describe.skipIf(cannotBuildLabFor("riscv"))("the analyser on RISC-V", { timeout: 240_000 }, () => {
  let folder: string;
  beforeAll(() => {
    folder = buildLab({ arch: "riscv", programs, edits });
  }, 120_000);

  it("blames the kernel's first fault, and not the entry code that it sent round for ever", async () => {
    const wild = [
      "kernel/descriptors.c",
      "int sys_write(const int args[3])\n{",
      `int sys_write(const int args[3])\n{\n    __asm__ volatile("csrw stvec, %0" :: "r"(16L));\n    return *(volatile int *)8;`,
    ];
    const { trace } = await recordFolder(buildLab({ arch: "riscv", edits: [wild] }), ["echo hi"]);
    const { outcome, findings } = await explainTrace(trace);
    expect(outcome).toBe("hang");
    expect(findings[0]).toMatchObject({ kind: "unmapped-access", address: 8, cause: { function: "sys_write" } });
  });

  async function findingsOf(command: string) {
    const { trace } = await recordFolder(folder, [command], { reject: ["FAILED"] });
    return (await explainTrace(trace)).findings;
  }

  it.each([
    ["direct", "bad-call", /kernel's own page table/, "args[0] == 77"],
    ["smash", "corruption", /return address of greet/, "memset(name"],
    ["top", "user-fault", /read 0xfffffffffffffff8, outside the process/, "-8L"],
    ["clobbered", "corruption", /1234 in s4, where it should have had 5/, "s4 = 1234"],
    ["slow", "corruption", /1234 in s4, where it should have had 5/, "s4 = 1234"],
    ["junk", "dirty-page", /the allocator's fill/, "n == 81"],
    ["region", "not-freed", /0x30000 was still mapped/, "state = EXITED"],
    ["unchecked", "lock-misuse", /needs interrupts off/, ""],
    ["touchy", "unmapped-access", /promised but not mapped/, "n == 84"],
  ])("explains %s as %s", async (command, kind, summary, text) => {
    const [{ cause, ...finding }] = await findingsOf(command);
    expect(finding).toMatchObject({ kind, severity: "error", summary: expect.stringMatching(summary) });
    const file = join(folder, cause.file.replace(/^kernel\//, ""));
    expect(readFileSync(file, "utf8").split("\n")[cause.line - 1]).toContain(text);
  });

  it("does not put a failure down to calls that only tidied up", async () => {
    expect(await findingsOf("tidy")).toMatchObject([{ kind: "wrong-result", cause: null }]);
  });

  it.each([
    ["the allocator's fill that nobody reads", "unread"],
    ["a call that fails at a hole, if its result is thrown away", "untouched"],
  ])("has no alarm for %s", async (_, command) => {
    expect((await findingsOf(command)).filter(({ severity }) => severity !== "note")).toEqual([]);
  });
});

describe.skipIf(cannotBuildLabFor("riscv"))("copy-on-write on RISC-V", { timeout: 120_000 }, () => {
  let folder: string;
  beforeAll(() => {
    const edits: LabVariant["edits"] = [
      ["riscv/kernel/user_memory.c", "if (writing && !(*entry & PTE_WRITABLE) &&", "if (false &&"],
      [
        "stages/full/kernel/private.c",
        "    if (frame_is_shared(frame))",
        "    *entry |= PTE_WRITABLE;\n    if (frame_is_shared(frame))",
      ],
    ];
    const page = "volatile char *cell = sbrk(PAGE_SIZE); *cell = 1;";
    const inChild = (deed: string) =>
      main(`${page} if (fork() == 0) { ${deed}; exit(); } wait(); if (*cell != 1) printf("test FAILED\\n"); return 0;`);
    const programs = { reader: inChild('read(open("README"), (char *)cell, 1)'), writer: inChild("*cell = 2") };
    folder = buildLab({ arch: "riscv", base: "full", edits, programs });
  }, 120_000);
  const findingsOf = async (command: string) =>
    (await explainTrace((await recordFolder(folder, [command], { reject: ["FAILED"] })).trace)).findings;

  it("blames the kernel's copy into a shared frame", async () => {
    expect((await findingsOf("reader"))[0]).toMatchObject({ kind: "bad-mapping", cause: { function: "copy_across" } });
  });

  it("lets a handler raise a page's rights before it replaces the frame", async () => {
    expect(await findingsOf("writer")).toEqual([]);
  });
});

/** The addresses are those of QEMU's console, and follow from the programs' sizes. */
describe.each([
  ["2020", 0],
  ["2022", 0x1000],
])("lazy allocation on RISC-V xv6 %s", { timeout: 120_000 }, (year, shift) => {
  it.for([
    ["echo", "echo hi", "unmapped-access", 0x4008],
    ["served", "echo hi", "unmapped-access", 0x5000],
    ["served", "cat README | grep the", "unmapped-access", 0x5000],
    ["skipping", "catsbrk README", "unmapped-access", 0x3000],
    ...(year === "2020" ? [["skipping", "lazytests", "not-freed", 0x4000]] : []),
  ])("puts stage %s with `%s` down to sys_sbrk", async ([stage, command, kind, address], { skip }) => {
    const tree = riscvTree(`${year}-${stage}`) ?? skip();
    const { findings } = await explainTrace((await recordFolder(tree, [command])).trace);
    expect(findings).toMatchObject([{ kind, address: address + shift, cause: { function: "sys_sbrk" } }]);
  });
});

it.for(["2020-eager", "2022-eager", "2024-eager", "2025-eager", "2020-fixed", "2022-fixed"])(
  "has no finding on RISC-V xv6 %s",
  { timeout: 120_000 },
  async (name, { skip }) => {
    const { trace } = await recordFolder(riscvTree(name) ?? skip(), ["cat README | grep the", "forktest"]);
    expect((await explainTrace(trace)).findings).toEqual([]);
  },
);
