import { beforeAll, describe, expect, it } from "vitest";
import { buildLab, cannotBuildLab, type LabVariant } from "../../support/lab.js";
import { recordFolder } from "../../support/recordings.js";
import { explainTrace } from "../scoring.js";

type Edits = NonNullable<LabVariant["edits"]>;

async function alarmsOn(folder: string, commands: string[]) {
  const { findings, checks, outcome } = await explainTrace((await recordFolder(folder, commands)).trace);
  const alarms = findings.filter(({ severity }) => severity !== "note");
  expect(checks.filter(({ skipped }) => skipped)).toEqual([]);
  return { outcome, alarms: alarms.map(({ kind, cause }) => `${kind} ${cause?.function}`) };
}

const FAULT = "stages/pipe/fault.c";
/** A program chooses the kernel's `mode` with `sbrk(70 + mode)`. An evicted page keeps its first word in its entry. */
const MODES: Edits = [
  ["include/memory.h", "void memory_init(void);", "void memory_init(void);\nextern int mode;"],
  ["kernel/syscall.c", '#include "kernel.h"', '#include "kernel.h"\nint mode;'],
  ["stages/echo/sbrk.c", "int n = args[0];", "int n = args[0];\nif (n > 70 && n < 80) mode = n - 70;"],
  [
    FAULT,
    "// Maps a page",
    `__attribute__((noipa)) static void evict(struct process *process) {
        static u32 victim = 0x100000;
        page_entry *entry = find_entry(process->directory, victim += PAGE_SIZE);
        u32 *frame = FRAME_OF(*entry);
        if (mode != 1) *entry = *frame * PAGE_SIZE;
        load_directory(process->directory);
        frame_free(frame);
    }
    // Maps a page`,
  ],
  [
    FAULT,
    "void *memory = frame_alloc();",
    "void *memory = frame_alloc();\nif (!memory) { evict(process); evict(process); memory = frame_alloc(); }",
  ],
  [
    FAULT,
    "memset(memory, 0, PAGE_SIZE);",
    "memset(memory, 0, PAGE_SIZE);\npage_entry *old = find_entry(process->directory, address);\nif (old) *(u32 *)memory = *old / PAGE_SIZE;",
  ],
  [FAULT, "PTE_WRITABLE | PTE_USER", "mode == 2 && address >= 0x100000 ? PTE_USER : PTE_WRITABLE | PTE_USER"],
  ["kernel/destroy.c", "directory_free(directory);", "if (mode != 3) directory_free(directory);\nmode = 0;"],
  ["include/process.h", "struct process *next_ready;", "struct process *next_ready;\nvoid *notes;"],
  [
    "kernel/process.c",
    "process->parent = parent;",
    "process->parent = parent;\nif (!process->notes) process->notes = frame_alloc();",
  ],
  ["kernel/process.c", "memset(process, 0, sizeof *process);", "*process = (struct process){.notes = process->notes};"],
];
const PROGRAMS = {
  swap: `int main(int argc, char *argv[]) {
    sbrk(argc > 1 ? 71 : 0);
    sbrk(0x1200000);
    for (int page = 256; page < 4352; page++) *(volatile int *)(page * 4096) = page;
    if (*(volatile int *)(260 * 4096) != 260) printf("FAILED\\n");
    return 0;
  }`,
  readonly: `int main(int argc, char *argv[]) {
    sbrk(72);
    sbrk(0x200000);
    *(volatile int *)0x80000 = 1;
    if (fork() == 0) *(volatile int *)0x180000 = 1;
    wait();
    printf("done\\n");
    return 0;
  }`,
  lose: "int main(int argc, char *argv[]) { return !sbrk(73); }",
};

const ONE_TO_ONE: Edits = [
  ["x86/include/board.h", "0xc0000000", "0x400000"],
  ["x86/include/cpu.h", "PHYSICAL(pointer) RAM_OFFSET(pointer)", "PHYSICAL(pointer) ((u32)(pointer))"],
  ["x86/include/cpu.h", "((address) + KERNEL_BASE)", "(address)"],
  ["x86/kernel/kernel.ld", "0xc0000000", "0x400000"],
  ["x86/kernel/kernel.ld", " - KERNEL_BASE", ""],
  ["x86/kernel/kernel.ld", " + 1M", ""],
  ["x86/kernel/boot.S", "(symbol - KERNEL_BASE)", "(symbol)"],
  ["x86/kernel/boot.S", "LARGE_PAGE_SIZE)\n    .long FIRST_4MB", "LARGE_PAGE_SIZE)\n    .long FIRST_4MB + KERNEL_BASE"],
  ["x86/kernel/page_tables.c", "= address | flags", "= (KERNEL_BASE + address) | flags"],
  ["kernel/main.c", "    start_other_cpus();", ""],
];

describe.skipIf(cannotBuildLab)("the frame model", { timeout: 180_000 }, () => {
  let folder: string;
  beforeAll(() => {
    folder = buildLab({ base: "fixed", edits: MODES, programs: PROGRAMS });
  }, 180_000);

  it.each([
    ["eviction when memory runs out", "swap"],
    ["a child that is killed for writing to a read-only region", "readonly"],
    ["a frame that a vacant process record keeps for its next user", "echo a | cat"],
  ])("has no alarm for %s", async (_, command) => {
    expect(await alarmsOn(folder, [command])).toEqual({ outcome: "ok", alarms: [] });
  });

  it("blames an eviction that leaves the entry present", async () => {
    expect((await alarmsOn(folder, ["swap badly"])).alarms[0]).toBe("use-after-free evict");
  });

  it("finds a directory that is not freed with its pages", async () => {
    expect((await alarmsOn(folder, ["lose", "ls"])).alarms).toEqual([
      expect.stringMatching(/^not-freed (space_destroy|destroy_table)$/),
    ]);
  });

  it("works in a kernel that is mapped one to one", async () => {
    const flat = buildLab({ base: "use-after-free", edits: ONE_TO_ONE });
    expect(await alarmsOn(flat, ["echo a | cat"])).toEqual({ outcome: "ok", alarms: [] });
    expect((await alarmsOn(flat, ["shrink 5"])).alarms[0]).toMatch(/^use-after-free (space_shrink|sys_sbrk)$/);
  });
});
