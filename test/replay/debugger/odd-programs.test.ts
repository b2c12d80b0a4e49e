import { copyFileSync } from "node:fs";
import Database from "better-sqlite3";
import { beforeAll, describe, expect, it } from "vitest";
import { createViews } from "../../../recorder/format/schema.js";
import type { RecordResult } from "../../../recorder/record.js";
import { Trace } from "../../../replay/trace.js";
import { verify } from "../../../replay/verify.js";
import { column } from "../../cli/folders.js";
import { buildLab, cannotBuildLab } from "../../support/lab.js";
import { recordFolder } from "../../support/recordings.js";
import { debug } from "./session.js";

/** Calls 20 to 22 start a handler, end it and overwrite code. Call 23 has no slot, and `dup2` has another's handler. */
const KERNEL = `
    static struct trap_frame interrupted;
    if (frame->eax == 20) {
        interrupted = *frame;
        frame->eip = frame->ebx;
        frame->esp = frame->ecx ? frame->ecx : frame->esp - 64;
        return;
    }
    if (frame->eax == 21) {
        *frame = interrupted;
        return;
    }
    for (u32 at = 0; frame->eax == 22 && at < frame->ecx; at++)
        ((char *)frame->ebx)[at] = 'x';
    const int args[3]`;
const stub = (name: string, number: number) =>
  `int ${name}(void *b, void *c) { int a; asm volatile("int $0x80" : "=a"(a) : "a"(${number}), "b"(b), "c"(c)); return a; }`;
const SIGNALS = `${stub("signal", 20)}\n${stub("resume", 21)}
int count;
void handler(void)
{
    count++;
    resume(0, 0);
    count = -1;
}
int main(int argc, char *argv[])
{
    signal(handler, argc > 1 ? (char *)malloc(256) + 256 : 0);
    printf("count %d\\n", count);
    return 0;
}`;
const damaged = (word: string) => `${stub("scribble", 22)}
void unused(void) { ${'printf("never");'.repeat(4)} }
void after(void) { printf("${word}\\n"); }
int main(int argc, char *argv[]) { scribble(unused, (void *)28); after(); return *(int *)0x7000000; }`;
const CALLS = `${stub("unlisted", 23)}
int generic(int number) { asm volatile("int $0x80" : "+a"(number) : "b"(0)); return number; }
int grow(void) { int a; asm volatile("int $0x80" : "=a"(a) : "a"(CALL_SBRK), "b"(0)); return a; }
int main(int argc, char *argv[]) { dup2(9, 9); unlisted(0, 0); generic(24); grow(); return 0; }`;

describe.skipIf(cannotBuildLab)("a kernel that is odd to its programs", () => {
  let recording: RecordResult;
  beforeAll(async () => {
    const folder = buildLab({
      programs: { signals: SIGNALS, first: damaged("one"), second: damaged("two more"), calls: CALLS },
      edits: [
        ["kernel/syscall.c", "\n    const int args[3]", KERNEL],
        ["kernel/syscall.c", "= sys_dup2", "= sys_close"],
      ],
    });
    recording = await recordFolder(folder, ["signals", "signals apart", "calls", "first", "second"]);
  });

  const callsOf = (program: string) =>
    `SELECT name FROM syscalls s JOIN processes p USING (pid)
     WHERE program = '${program}' AND s.step BETWEEN first_step AND last_step ORDER BY s.step`;

  it("has its calls named after their stubs, and not after a wrapper", async () => {
    expect(column(recording.trace, callsOf("calls"))).toEqual(["dup2", "unlisted", null, "sbrk", "exit"]);
    const { run } = await debug(recording, "start");
    expect(await run("catch syscall unlisted", "continue")).toContain("call to syscall unlisted(");
  });

  it("leaves an overwritten program its symbols and breakpoints", async () => {
    expect(column(recording.trace, "SELECT file FROM page_faults")).toEqual(["user/first.c", "user/second.c"]);
    const { run, stack, engine } = await debug(recording, "start");
    await run("break second.c:after", "continue");
    expect([engine.process?.name, ...stack().slice(0, 2)]).toEqual(["second", "after", "main"]);
  });

  it("verifies with the names of earlier versions only in a trace of theirs", async () => {
    const problems = async (sql: string) => {
      const path = `${recording.trace}.old`;
      copyFileSync(recording.trace, path);
      new Database(path).exec(sql).close();
      const trace = Trace.open(path);
      return (await verify(trace).finally(() => trace.close())).problems;
    };
    const earlier = `UPDATE syscalls SET name = iif(number = 12, 'close', NULL) WHERE number >= 12;
      UPDATE traps SET function = NULL, file = NULL, line = NULL WHERE mode = 'user';`;
    const unmarked = `DROP TABLE kills; DROP TABLE trap_registers; ALTER TABLE images DROP COLUMN extents;
      DROP VIEW page_faults; ${createViews(1)}; PRAGMA user_version = 1;`;
    expect(await problems(earlier + unmarked)).toEqual([]);
    expect(await problems(earlier)).toHaveLength(2);
    expect(await problems(`${unmarked} UPDATE syscalls SET name = 'other'`)).toHaveLength(1);
  });

  describe.each([
    ["on the same stack", []],
    ["on a stack of its own", ["continue"]],
  ])("with a handler %s", (_, skip) => {
    it("stops nexti where a call resumes, and takes that back", async () => {
      const { run, stack, engine } = await debug(recording, "start");
      await run("catch syscall resume", "continue", ...skip, "delete");
      const { step } = engine;
      expect(await run("nexti")).toContain("does not return to its caller");
      expect(stack().slice(0, 2)).toEqual(["signal", "main"]);
      await run("reverse-nexti");
      expect(engine.step).toBe(step);
    });

    it.each([["next 2"], ["finish"], ["advance signals.c:9"]])("stops %s there too", async (command) => {
      const { run, stack, line } = await debug(recording, "start");
      await run("break signals.c:handler", "continue", ...skip, "delete", command);
      expect(stack().slice(0, 2)).toEqual(["signal", "main"]);
      await run("reverse-next");
      expect(line()).toBe("resume(0, 0);");
    });

    it("passes over a handler that starts and ends within a call", async () => {
      const { run, line, value } = await debug(recording, "start");
      await run("break signals.c:main", "continue", ...skip, "delete", "next");
      expect([line(), await value("count")]).toEqual(['printf("count %d\\n", count);', "1"]);
    });
  });
});
