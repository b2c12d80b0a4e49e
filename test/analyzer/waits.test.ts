import { readFileSync } from "node:fs";
import { join } from "node:path";
import { beforeAll, describe, expect, it } from "vitest";
import { buildLab, cannotBuildLab } from "../support/lab.js";
import { recordFolder, recordScenario } from "../support/recordings.js";
import { explainTrace } from "./scoring.js";

/** Waits of several kinds, each with a mistake or open to one. `tally(10 * operation + object)` reaches them. */
const OPERATIONS = `
struct semaphore { int count; struct spinlock guard; } semaphores[3] = {};
struct link { struct link *next; int key; } nodes[3], *head;
volatile int flag;
#define OWN __attribute__((noipa)) static
OWN void down(struct semaphore *s) {
    spin_lock(&s->guard);
    while (s->count == 0)
        block_on(s, &s->guard);
    s->count--;
    spin_unlock(&s->guard);
}
OWN void up_elsewhere(struct semaphore *s) {
    spin_lock(&s->guard);
    s->count++;
    wake(&s->guard);
    spin_unlock(&s->guard);
}
OWN void up_without_count(struct semaphore *s) {
    wake(s);
    flag = 0;
}
OWN void down_unguarded(struct semaphore *s) {
    if (s->count == 0) {
        sys_sleep((int[3]){6});
        spin_lock(&s->guard);
        block_on(s, &s->guard);
        spin_unlock(&s->guard);
    }
}
OWN void push(struct link *node) {
    node->next = head;
    head = node;
}
OWN int find(int key) {
    for (struct link *node = head; node; node = node->next)
        if (node->key == key)
            return 1;
    return 0;
}
OWN void poll(void) {
    while (!flag)
        preempt();
}
OWN void stop(int pid) {
    spin_lock(&process_lock);
    find_process(pid)->state = BLOCKED;
    spin_unlock(&process_lock);
}
static int inside;
OWN void enter(struct semaphore *s) {
    spin_lock(&s->guard);
    while (inside >= 2)
        block_on(s, &s->guard);
    inside++;
    spin_unlock(&s->guard);
}
OWN void forget(int descriptor) {
    current_process()->files[descriptor] = NULL;
}
OWN void operate(int operation, int object) {
    if (operation == 1) down(&semaphores[object]);
    if (operation == 2) up_elsewhere(&semaphores[object]);
    if (operation == 3) up_without_count(&semaphores[object]);
    if (operation == 4) down_unguarded(&semaphores[object]);
    if (operation == 5) push(&nodes[object]);
    if (operation == 6) flag = find(7);
    if (operation == 7) poll();
    if (operation == 8) stop(object);
    if (operation == 9) { enter(semaphores); flag = 0; }
    if (operation == 10) forget(object);
}
int sys_tally(const int args[3])
{
    operate(args[0] / 10, args[0] % 10);`;

const main = (...lines: string[]) => `int main(int argc, char *argv[]) {\n${lines.join("\n")}\nreturn 0; }`;
const later = (call: string) => `if (fork() == 0) { sleep(3); ${call}; exit(); }`;
const PROGRAMS = {
  elsewhere: main(later("tally(20)"), "tally(10);"),
  uncounted: main(later("tally(30)"), "tally(10);"),
  early: main(later("tally(20)"), "tally(40);"),
  twice: main("tally(50); tally(51); tally(50); tally(60);"),
  enters: main("tally(90); tally(90); tally(90);"),
  forgets: main("int ends[2]; char byte; pipe(ends); tally(100 + ends[1]); read(ends[0], &byte, 1);"),
  crowd: main("fork(); fork(); fork();", "for (;;) {}"),
  polls: main("tally(70);"),
  stops: main("int child = fork(); while (!child) {}", "tally(80 + child); wait();"),
  hogged: main(
    "int child = fork(); if (!child) { set_priority(getpid(), PRIORITY_HIGHEST); for (;;) {} }",
    "sleep(2);",
  ),
  parent: main(
    "int ends[2]; char byte; pipe(ends);",
    "if (fork() == 0) { close(ends[1]); read(ends[0], &byte, 1); exit(); }",
    "wait();",
  ),
  spins: `int word;
__attribute__((noipa)) void take(void) { while (__atomic_exchange_n(&word, 1, __ATOMIC_ACQUIRE)) {} }
${main("take(); // first", "getpid();", "take();")}`,
};

async function firstFinding(folder: string, command: string, options = {}) {
  const { trace } = await recordFolder(folder, [command], options);
  const [finding] = (await explainTrace(trace)).findings;
  const { file, line } = finding.cause ?? {};
  const source = file && readFileSync(join(folder, file), "utf8").split("\n")[line - 1].trim();
  return { ...finding, source, told: finding.story.map(({ text }) => text).join(" ") };
}

describe.skipIf(cannotBuildLab)("who waits for whom", { timeout: 120_000 }, () => {
  let lab: string;
  beforeAll(() => {
    const edits = [["stages/full/kernel/tally.c", "int sys_tally(const int args[3])\n{", OPERATIONS]];
    lab = buildLab({ base: "full", programs: PROGRAMS, edits });
  }, 120_000);

  it.each([
    ["a wake-up on another channel", "elsewhere", "s->count++;", "which is not the sleeper's"],
    ["a wake-up with no change", "uncounted", "wake(s);", "had stored nothing in semaphores[0].count"],
    ["a change between the test and the sleep", "early", "block_on(s, &s->guard);", "was not asleep yet"],
    ["the store that closed a list", "twice", "node->next = head;", "a cycle of 2 nodes"],
    ["the test of a loop that polls", "polls", "while (!flag)", "flag, which was 0"],
    ["who stopped a process", "stops", "find_process(pid)->state = BLOCKED;", "BLOCKED, and it stayed so"],
    [
      "a call that leaves a count up",
      "enters",
      "if (operation == 9) { enter(semaphores); flag = 0; }",
      "raised inside",
    ],
    [
      "a reference that lost its descriptor",
      "forgets",
      "current_process()->files[descriptor] = NULL;",
      "too high by 1",
    ],
    ["a parent that keeps a pipe open", "parent", "wait();", "with descriptor 4 still open"],
  ])("blames %s", async (_, program, source, words) => {
    const finding = await firstFinding(lab, program);
    expect(finding).toMatchObject({ kind: "deadlock", source, told: expect.stringContaining(words) });
    expect(finding.told).not.toContain("nobody woke");
  });

  it("blames the scheduler's test for a process that a busy one keeps from running", async () => {
    const finding = await firstFinding(lab, "hogged", { maxSteps: 1.5e9 });
    expect(finding).toMatchObject({ kind: "starvation", cause: { function: "pick_next" } });
  });

  it("does not take a turn that is still to come for starvation", async () => {
    const finding = await firstFinding(lab, "crowd", { maxSteps: 6e7 });
    expect(finding).toMatchObject({ kind: "endless-loop", process: "crowd" });
  });

  it("follows the word that a program spins on to the call that took it", async () => {
    const finding = await firstFinding(lab, "spins", { maxSteps: 1e8 });
    expect(finding).toMatchObject({ kind: "endless-loop", source: "take(); // first" });
  });

  it.each([
    ["an exit that wakes nobody", "exit.c", "wake_locked(self->parent);", "", "process_exit"],
    [
      "a wait that overlooks its child",
      "exit.c",
      "child->state != EXITED)",
      "child->state != READY + 9)",
      "collect_child",
    ],
    ["a fork that leaves its child unfinished", "fork.c", "process_launch(child)", "child->pid", "sys_fork"],
  ])("blames %s", async (_, file, text, replacement, faulty) => {
    const folder = buildLab({ base: "full", edits: [[`stages/full/kernel/${file}`, text, replacement]] });
    expect(await firstFinding(folder, "echo hi")).toMatchObject({ kind: "deadlock", cause: { function: faulty } });
  });
});

describe("the roots of the lab's hangs", { timeout: 120_000 }, () => {
  it.each([
    ["passed-over", "pick_next"],
    ["held-buffer", "sys_free_blocks"],
    ["lock-order", "sys_exchange"],
    ["open-pipe", "main"],
    ["lost-wakeup", "pipe_close"],
    ["endless-loop", "copyvm"],
  ])("puts the cause of %s in %s", async (scenario, faulty) => {
    const { trace } = await recordScenario(scenario);
    expect((await explainTrace(trace)).findings[0].cause).toMatchObject({ function: faulty });
  });
});
