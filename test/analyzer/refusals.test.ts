import { readFileSync } from "node:fs";
import { basename, join } from "node:path";
import { beforeAll, describe, expect, it } from "vitest";
import { buildLab, cannotBuildLab } from "../support/lab.js";
import { recordFolder } from "../support/recordings.js";
import { explainTrace } from "./scoring.js";
import { BARE_PANIC, FULL_BITMAP } from "./variants.js";

const HANDLERS = `
#define OWN __attribute__((noipa)) static
OWN int fetch(int address) {
    if (address > 0x1000) // a bound that is out of date
        return -1;
    return *(char *)address;
}
int sys_first(const int args[]) { return fetch(args[0]) < 0 ? -1 : 0; }
int sys_second(const int args[]) { return fetch(args[1]); }
int sys_third(const int args[]) { return fetch(args[2]); }
int sys_region(const int args[]) {
    return current_process()->size + 0x100000; // maps nothing there
}
int sys_digit(const int args[]) {
    *(char *)args[0] = '0' + current_process()->pid; // the wrong figure
    return 0;
}
int sys_wild(const int args[]) {
    return *(volatile int *)0x70000000; // a wild constant
}
OWN int draw(int total) { return 1000 % total; }
int sys_lottery(const int args[]) {
    return draw(args[0]) + 1; // no tickets
}
struct gate { int count; struct spinlock guard; } gate;
OWN void leave(struct gate *open) {
    spin_unlock(&open->guard); // never taken
    open->count++;
}
int sys_leave(const int args[]) { leave(&gate); return 0; }
static inline __attribute__((always_inline)) int pick(int total) { return 1000 % total; }
int sys_raffle(const int args[]) {
    volatile int total = 0;
    return pick(total) + 1; // no entries
}
int sys_slot(const int args[]) {
    return *current_process()->slots[1] = 1; // an empty slot
}
static volatile int is_open = 1;
int sys_use(const int args[]) {
    if (!is_open)
        return -1;
    return current_process()->pid;
}
int sys_shut(const int args[]) {
    return is_open = 0; // shuts it for all
}
OWN int favourite(void) {
    register volatile int *best __asm__("esi");
    __asm__ volatile("" : "=r"(best));
    return *best; // never set
}
int sys_choose(const int args[]) {
    __asm__ volatile("mov $0x70000000, %%esi" ::: "esi");
    return favourite() + 1;
}
int sys_buffer(const int args[]) {
    if (current_process()->pid > 0) // always refuses
        return -1;
    return current_process()->size;
}
static inline __attribute__((always_inline)) void tick(int is_early) {
    spin_lock(&gate.guard); // kept on one path
    if (is_early)
        return;
    spin_unlock(&gate.guard);
}
int sys_tick(const int args[]) {
    tick(gate.count++ == 1);
    return 0;
}
volatile int is_fragile;
int sys_stumble(const int args[]) {
    is_fragile = 1;
    return *(volatile int *)0x70000000; // the first fault
}
syscall_handler *const syscall_table[40] = {
    [28] = sys_raffle, [29] = sys_slot, [30] = sys_use, [31] = sys_shut, [32] = sys_stumble, [33] = sys_choose,
    [34] = sys_buffer, [35] = sys_tick,
    [20] = sys_first, [21] = sys_second, [22] = sys_third, [23] = sys_region, [24] = sys_digit, [25] = sys_wild,
    [26] = sys_lottery, [27] = sys_leave,
`;
const PROGRAM = `
__attribute__((noipa)) int call(int n, int a) { int r; asm volatile("int $128" : "=a"(r) : "a"(n), "b"(a) : "memory"); return r; }
int main(int argc, char *argv[])
{
    char text[] = "?!\\n";
    int number = 20 + (argv[1][1] ? 10 + argv[1][1] : argv[1][0]) - '0';
    int result = call(number, number < 25 ? (int)text : 0);
    if (number == 23) *(volatile int *)result = 1;
    if (number == 24) write(1, text, 3);
    static int *volatile buffer;
    if (number == 34 && result < 0) *buffer = 1, printf("test FAILED\\n");
    if (number == 35) call(35, 0), call(35, 0);
    if (number == 29 && result) printf("test FAILED\\n");
    if (number == 30 && fork() == 0) return call(31, 0);
    if (number == 30) for (int i = wait(); i < 20; i++) call(30, 0);
    return 0;
}`;

async function firstFinding(folder: string, commands: string[], question = {}) {
  const [finding] = (await explainTrace((await recordFolder(folder, commands)).trace, question)).findings;
  const { file, line } = finding.cause;
  return { ...finding, source: readFileSync(join(folder, basename(file)), "utf8").split("\n")[line - 1] };
}

describe.skipIf(cannotBuildLab)("a mistake in a system call", { timeout: 120_000 }, () => {
  let folder: string;
  beforeAll(() => {
    folder = buildLab({
      programs: { call: PROGRAM },
      edits: [
        ["kernel/syscall.c", "syscall_handler *const syscall_table[CALL_LIMIT] = {", HANDLERS],
        ["kernel/syscall.c", "< CALL_LIMIT", "< 40"],
        ["include/process.h", "struct process *next_ready;", "struct process *next_ready;\nint *slots[2];"],
        [
          "kernel/fault.c",
          "    return false;",
          "    extern volatile int is_fragile;\n    return is_fragile && *(volatile int *)0x70001000;",
        ],
      ],
    });
  });

  it.each([
    [0, "a bound that is out of date", "note"],
    [3, "maps nothing there", "error"],
    [5, "a wild constant", "error"],
    [6, "no tickets", "error"],
    [7, "never taken", "error"],
    [8, "no entries", "error"],
    [9, "an empty slot", "error"],
    [10, "shuts it for all", "note"],
    [12, "the first fault", "error"],
    [13, "never set", "error"],
    [14, "always refuses", "error"],
    [15, "kept on one path", "error"],
  ])("in call %i is found at the line marked '%s'", async (number, mark, severity) => {
    const finding = await firstFinding(folder, [`call ${number}`]);
    expect(finding).toMatchObject({ severity, source: expect.stringContaining(`// ${mark}`) });
  });

  it("is the cause of text that the call made up", async () => {
    expect((await firstFinding(folder, ["call 4"], { output: "3!" })).source).toContain("// the wrong figure");
  });

  it("is the cause when init gives up over it, and the kernel panics", async () => {
    const edits = [["kernel/process.c", "if (!child->directory) {", "if (child->directory) {"]];
    expect(await firstFinding(buildLab({ edits }), ["ls"])).toMatchObject({
      source: expect.stringContaining("if (child->directory)"),
      symptom: { function: "process_exit" },
    });
  });

  it("is the entry without a present bit, not the load of its directory", async () => {
    const edits = [["x86/kernel/page_tables.c", "flags = PTE_PRESENT | ", "flags = "]];
    expect((await firstFinding(buildLab({ edits }), ["ls"])).source).toContain("= address | flags;");
  });

  it("is not made up for a panic whose condition has only a last writer", async () => {
    const [finding] = (await explainTrace((await recordFolder(buildLab(BARE_PANIC[0]), BARE_PANIC[1])).trace)).findings;
    expect(finding).toMatchObject({ kind: "unexplained", cause: null, access: { function: "sys_sleep" } });
    expect(finding.story[0]).toMatchObject({
      role: "then",
      text: expect.stringMatching(/^sys_sleep set sleeps.* to 2/),
    });
  });

  it("is not made up for a bitmap that was nearly full from the start", async () => {
    const [finding] = (await explainTrace((await recordFolder(buildLab(FULL_BITMAP[0]), FULL_BITMAP[1])).trace))
      .findings;
    expect(finding).toMatchObject({
      kind: "exhausted",
      cause: null,
      summary: expect.stringMatching(/^All 64 .* 62 of them/),
    });
  });

  it("is the change that woke nobody, where threads sleep in records of their own", async () => {
    const thread = "struct { int id; enum process_state state; void *wait_channel; } threads[2];";
    const edits = [
      ["include/process.h", "void *wait_channel; ", "void *unused; "],
      ["include/process.h", "struct process *next_ready;", `struct process *next_ready;\n${thread}`],
      ["kernel/scheduler.c", "processes[i].wait_channel", "processes[i].threads[1].wait_channel"],
      ["kernel/scheduler.c", "self->wait_channel", "self->threads[1].wait_channel"],
      ["kernel/scheduler.c", "self->state = BLOCKED;", "self->threads[1].state = BLOCKED;"],
      ["kernel/scheduler.c", "process->state = READY;", "process->state = process->threads[1].state = READY;"],
    ];
    const finding = await firstFinding(buildLab({ base: "lost-wakeup", edits }), ["sleep 10 | cat"]);
    expect(finding).toMatchObject({
      summary: expect.stringContaining("A thread of"),
      cause: { function: "pipe_close" },
    });
  });
});
