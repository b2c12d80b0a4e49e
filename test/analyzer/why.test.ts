import { readFileSync } from "node:fs";
import { basename, join } from "node:path";
import { beforeAll, describe, expect, it } from "vitest";
import { BadInput } from "../../base/bad-input.js";
import { openSession } from "../../cli/open-session.js";
import { buildLab, cannotBuildLab } from "../support/lab.js";
import { recordFolder } from "../support/recordings.js";
import { explainTrace } from "./scoring.js";

const HANDLERS = `
static int level, tally;
int sys_parent(const int args[])
{
    return current_process()->pid; // the wrong process
}
__attribute__((noinline)) static int set_level(int wanted)
{
    if (wanted >= 10) // one too strict
        return -1;
    level = wanted;
    return 0;
}
int sys_level(const int args[])
{
    return set_level(args[0]) < 0 ? -1 : level;
}
int sys_bump(const int args[])
{
    tally += 2; // counts twice
    return 0;
}
int sys_tally(const int args[])
{
    return tally;
}
int sys_fill(const int args[])
{
    return 7; // fills nothing
}
__attribute__((noipa)) static void release_slot(int slot)
{
    if (slot == 0)
        print("error: no such slot\\n");
}
int sys_tidy(const int args[])
{
    release_slot(tally); // an empty slot
    return 0;
}
int sys_peek(const int args[])
{
    return "abcdefgh"[level];
}
int sys_seek(const int args[])
{
    level += args[0] + 1; // one too far
    return 0;
}
syscall_handler *const syscall_table[32] = { // the table
    [20] = sys_parent, [21] = sys_level, [22] = sys_bump, [23] = sys_tally, [24] = sys_fill,
    [28] = sys_tidy, [29] = sys_peek, [30] = sys_seek,
    [25] = sys_tally, // crossed
`;
const CALLS = {
  parent: 20,
  level: 21,
  bump: 22,
  tally: 23,
  fill: 24,
  crossed: 25,
  absent: 26,
  tidy: 28,
  peek: 29,
  seek: 30,
};
const STUBS = Object.entries(CALLS)
  .map(
    ([name, number]) =>
      `__attribute__((noipa)) int ${name}(int a) { int r; asm volatile("int $128" : "=a"(r) : "a"(${number}), "b"(a) : "memory"); return r; }`,
  )
  .join("\n");
const PROGRAM = `${STUBS}
__attribute__((noipa)) void quit(int status) { asm volatile("int $128" : : "a"(27), "b"(status)); }
__attribute__((noipa)) void check(int ok, const char *name) { if (!ok) printf("%s: FAIL\\n", name); }
int filled;
int main(int argc, char *argv[])
{
    int got;
    switch (argv[1][0]) {
    case 'p':
        if ((got = parent(0)) != 2) printf("FAILED: got %d\\n", got);
        break;
    case 'l':
        level(3);
        if (level(10) < 0) printf("FAILED: the level was refused\\n");
        break;
    case 't':
        bump(0);
        if (tally(0) != 1) printf("FAILED: a wrong tally\\n");
        break;
    case 'f':
        fill((int)&filled);
        if (filled != 1) printf("FAILED: not filled\\n");
        break;
    case 'c':
        if (crossed(0) != 5) printf("FAILED: crossed\\n");
        break;
    case 'a':
        if (absent(0) < 0) printf("FAILED: absent\\n");
        break;
    case 'q':
        if (parent(0) != 2) quit(3);
        break;
    case 'k':
        tidy(0);
        break;
    case 'o':
        seek(2);
        check(peek(0) == 'c', "seeking");
        break;
    case 'm':
        *(volatile int *)&filled = parent(0);
        if (fork() != 0) wait();
        else if (*(volatile int *)&filled != 2) printf("FAILED: in the child\\n");
        break;
    case 'n':
        printf("the parent is %d\\n", parent(0));
        break;
    case 's':
        printf("3 passed, %d FAILED\\n", tally(0));
        if (level(99) < 0) printf("the test failed as expected\\n");
    }
    return 0;
}`;

describe.skipIf(cannotBuildLab)("why", () => {
  let folder: string;
  beforeAll(() => {
    folder = buildLab({
      programs: { calltest: PROGRAM },
      edits: [
        ["kernel/syscall.c", "syscall_handler *const syscall_table[CALL_LIMIT] = {", `${HANDLERS}[27] = sys_exit,`],
        ["kernel/syscall.c", "< CALL_LIMIT", "< 32"],
      ],
    });
  });
  const run = async (commands: string[], options = {}) => (await recordFolder(folder, commands, options)).trace;
  const sourceAt = ({ file, line }) => readFileSync(join(folder, basename(file)), "utf8").split("\n")[line - 1];

  it.each([
    ["p", "the wrong process"],
    ["l", "one too strict"],
    ["t", "counts twice"],
    ["f", "fills nothing"],
    ["c", "crossed"],
    ["a", "the table"],
    ["q", "the wrong process"],
    ["k", "an empty slot"],
    ["o", "one too far"],
    ["m", "the wrong process"],
  ])("follows the failure that `calltest %s` reports to the line marked '%s'", async (test, mark) => {
    const [finding] = (await explainTrace(await run([`calltest ${test}`]))).findings;
    expect(finding).toMatchObject({ kind: "wrong-result", severity: "error", process: "calltest" });
    expect(sourceAt(finding.cause)).toContain(`// ${mark}`);
  });

  it("finds no failure in a count of none, a hoped-for failure, or data", async () => {
    const trace = await run(["calltest s", "echo FAILED", "echo test failed | cat", "cat README"]);
    expect((await explainTrace(trace)).findings).toEqual([]);
  });

  it("follows the last output back when the expected text never came", async () => {
    const [finding] = (await explainTrace(await run(["calltest n"], { expect: "the parent is 2" }))).findings;
    expect(sourceAt(finding.cause)).toContain("// the wrong process");
  });

  it("follows a rejected text back from the line that holds it, not from the prompt before that", async () => {
    const [finding] = (await explainTrace(await run(["calltest n"], { reject: ["parent is"] }))).findings;
    expect(finding.process).toBe("calltest");
    expect(sourceAt(finding.cause)).toContain("// the wrong process");
  });

  it("answers for a system call, and compares it with one that succeeded", async () => {
    const trace = await run(["calltest l"]);
    const [finding] = (await explainTrace(trace, { syscall: "level" })).findings;
    expect(finding.severity).toBe("note");
    expect(sourceAt(finding.cause)).toContain("// one too strict");
    expect(finding.story.find(({ role }) => role === "branch")?.text).toContain("which returned 3");
    await expect(explainTrace(trace, { syscall: "tally" })).rejects.toThrow(BadInput);
    await expect(explainTrace(trace, { output: "never printed" })).rejects.toThrow(/no line of the console holds/);
  });

  it("follows printed data through a pipe to its offset on the disk", async () => {
    const readme = readFileSync(join(folder, "user/README"), "utf8");
    const text = readme
      .split("\n")
      .filter(({ length }) => length > 30)[1]
      .slice(5, 30);
    const [finding] = (await explainTrace(await run(["cat README | cat"]), { output: text })).findings;
    expect(finding.story[0].text).toContain(`offset ${readFileSync(join(folder, "fs.img")).indexOf(text)} `);
    expect(finding.cause?.file).toMatch(/cat\.c$/);
  });

  it("is a command of the debugger, which stays in place", async () => {
    const session = await openSession(await run(["calltest p"]), { at: "end" });
    const reply = JSON.stringify(await session.debugger.execute("why FAILED"));
    expect(reply).toContain("sys_parent");
    expect(session.timeline.step).toBe(session.trace.steps);
    session.close();
  });
});
