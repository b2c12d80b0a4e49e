// How a run ends, and what `explain` then says, on programs and kernels that are written here.
import { beforeAll, describe, expect, it } from "vitest";
import { storyText } from "../../analyzer/story.js";
import { openDatabase } from "../../recorder/format/sqlite.js";
import { Trace } from "../../replay/trace.js";
import { explainTrace } from "../analyzer/scoring.js";
import { buildLab, cannotBuildLab } from "../support/lab.js";
import { recordFolder } from "../support/recordings.js";

/** The first statement is on line 4 of the program's file. */
const main = (...lines: string[]) => `int main(int argc, char *argv[])\n{\n${lines.join("\n")}\nreturn 0;\n}`;
const CRASH = "*(volatile int *)0x70000000 = 1;";
const inChild = (statement: string) => `if (fork() == 0) { ${statement} exit(); } wait();`;

const PROGRAMS = {
  spin: main("int i = 0;", "while (i < 10) {}"),
  nested: main("int flag = 0;", "for (int test = 0; test < 5; test++)", "while (test == 2 && !flag) {}"),
  flood: main("for (int i = 0; i >= 0; i++)", 'printf("line %d\\n", i);'),
  forks: main("while (1) {", inChild(""), "}"),
  many: main("for (int i = 0; i < 1500; i++) for (int j = 0; j < 200; j++) close(99);", 'printf("done\\n");'),
  ask: main("char name[32] = {0};", "read(STDIN, name, 31);", 'printf("hi %s", name);'),
  dollars: main("char name[32] = {0};", 'printf("cost in $ ");', "read(STDIN, name, 31);"),
  cost: main('printf("cost in $ ");', "sleep(20);", CRASH),
  crash: main("sleep(number_argument(argv, 0));", CRASH),
  stuck: main("int ends[2]; char byte; pipe(ends);", "read(ends[0], &byte, 1);"),
  probes: main(`for (int i = 0; i < 3; i++) { ${inChild(CRASH)} }`, 'printf("protected\\n");'),
  heap: main("char *page = sbrk(4096);", inChild("page[0] = 1;"), 'printf("over\\n");'),
  careless: main(inChild(CRASH)),
  report: main('printf("test 1 PASSED\\n");', 'printf("test 2 FAILED: got 3\\n");'),
  threads: main(inChild(CRASH), inChild(""), 'printf("joined\\n");'),
};

async function run(folder: string, commands: string[], options = {}) {
  const result = await recordFolder(folder, commands, options);
  const explanation = await explainTrace(result.trace);
  const trace = Trace.open(result.trace);
  const [console, story] = [trace.console().toString(), storyText(explanation, trace, 200)];
  trace.close();
  return { ...result, ...explanation, warnings: result.warnings, console, story };
}

const severities = ({ findings }) => findings.map(({ severity }) => severity);

describe.skipIf(cannotBuildLab)("verdicts", () => {
  let lab: string;
  beforeAll(() => {
    lab = buildLab({ programs: PROGRAMS });
  });

  describe("on expected and rejected text", () => {
    it("fails a run whose expected text never comes, and explain agrees", async () => {
      const result = await run(lab, ["echo hi"], { expect: "ALL PASSED" });
      expect(result).toMatchObject({ outcome: "failed", findings: [{ kind: "wrong-result", severity: "error" }] });
      expect(result.headline).toContain('never printed "ALL PASSED"');
    });

    it("does not take the echo of a command for output", async () => {
      expect((await run(lab, ["sleep 1"], { expect: "sleep" })).outcome).toBe("failed");
      expect((await run(lab, ["sleep 1"], { reject: ["sleep"] })).outcome).toBe("ok");
      expect((await run(lab, ["echo hi"], { expect: "hi" })).console).toMatch(/echo hi\nhi$/);
    });

    it("does not either where the echo comes from the reader's system call", async () => {
      const edits = [
        ["kernel/console.c", "output(&key, 1);", "{}"],
        ["kernel/console.c", "char key = typed[taken++];", "char key = typed[taken++]; output(&key, 1);"],
      ];
      const folder = buildLab({ edits });
      expect((await run(folder, ["sleep 1"], { expect: "sleep" })).outcome).toBe("failed");
      expect((await run(folder, ["echo echo"], { expect: "echo" })).console).toMatch(/echo echo\necho$/);
    });

    it("fails on a rejected text that follows the expected one, at the line that printed it", async () => {
      const result = await run(lab, ["report", "echo more"], { expect: "PASSED", reject: ["nonesuch", "FAILED"] });
      expect(result).toMatchObject({ outcome: "failed", headline: "test 2 FAILED: got 3" });
      expect(result.findings[0].symptom).toMatchObject({ file: "user/report.c", line: 5 });
      expect(result.console).not.toContain("more");
    });
  });

  describe("on input", () => {
    it.each([1, 2])("says which call waits for it, on %d CPUs", async (cpus) => {
      expect(await run(lab, ["ask"], { cpus })).toMatchObject({
        outcome: "waiting",
        findings: [{ kind: "waiting-for-input", process: "ask", cause: { file: "user/ask.c", line: 5 } }],
      });
    });

    it("types the next line at whoever waits", async () => {
      const result = await run(lab, ["ask", "Ada", "echo bye"]);
      expect(result).toMatchObject({
        outcome: "ok",
        console: expect.stringMatching(/Ada\nhi Ada\n\$ echo bye\nbye\n\$ $/),
      });
    });

    it("takes no text for the shell's prompt", async () => {
      expect((await run(lab, ["cost"])).outcome).toBe("killed");
      expect((await run(lab, ["dollars"])).outcome).toBe("waiting");
    });

    it("needs no --prompt for a shell with another, and takes a second shell for one", async () => {
      const folder = buildLab({ edits: [["user/sh.c", '"$ "', '"> "']] });
      expect(await run(folder, ["sh", "echo hi"])).toMatchObject({ outcome: "ok", findings: [] });
    });

    it("finds a reader that polls", async () => {
      const poll = "{ spin_unlock(&input_lock); sys_sleep((int[3]){1}); spin_lock(&input_lock); }";
      const folder = buildLab({
        programs: PROGRAMS,
        edits: [["kernel/console.c", "block_on(typed, &input_lock);", poll]],
      });
      expect((await run(folder, ["sleep 50", "ask"])).outcome).toBe("waiting");
      expect((await run(folder, ["ask", "Ada", "cost"])).outcome).toBe("killed");
    });

    it("warns of a program that does not exist", async () => {
      const result = await run(lab, ["cta README", "echo hi"]);
      expect(result).toMatchObject({ outcome: "ok", warnings: [expect.stringContaining('no program "cta"')] });
      expect(result.story).toContain('no program "cta"');
    });
  });

  describe("on silence", () => {
    /** Only the timer's handler runs until the deadline. */
    const deadlineSleep = (test: string) => [
      ["kernel/clock.c", "static u32 ticks;", "static u32 ticks, alarm;"],
      ["kernel/clock.c", "wake(&ticks);", `if (${test}) wake(&ticks);`],
      ["kernel/clock.c", "u32 deadline = ticks + duration;", "u32 deadline = alarm = ticks + duration;"],
    ];

    it("lets a program sleep for 40 seconds", async () => {
      expect(await run(lab, ["sleep 4000"])).toMatchObject({ outcome: "ok", findings: [] });
    });

    it.each(["ticks == alarm", "ticks / 100 >= alarm / 100"])(
      "does so too where nothing wakes it until %s",
      async (test) => {
        const folder = buildLab({ edits: deadlineSleep(test) });
        expect((await run(folder, ["sleep 4000"])).outcome).toBe("ok");
      },
    );

    it("waits for a wake-up that comes round only every five seconds", async () => {
      expect((await run(buildLab({ edits: deadlineSleep("ticks % 500 == 0") }), ["sleep 900"])).outcome).toBe("ok");
    });

    it.each([1, 4])("calls a deadlock within two seconds of guest time, on %d CPUs", async (cpus) => {
      const result = await run(lab, ["stuck"], { cpus });
      expect(result).toMatchObject({ outcome: "hang", findings: [{ kind: "deadlock", process: "stuck" }] });
      const trace = Trace.open(result.trace);
      const ticks = trace.get("SELECT count(*) AS count FROM traps WHERE source = 'external' AND cpu = 0").count;
      expect(ticks).toBeLessThan(200);
    });

    it("calls it in the end where the timer's handler has a counter that goes round", async () => {
      const edit = ["kernel/clock.c", "ticks++;", "ticks++; static int round; if (++round >= 77) round = 0;"];
      expect((await run(buildLab({ programs: PROGRAMS, edits: [edit] }), ["stuck"])).outcome).toBe("hang");
    });
  });

  describe("on background jobs", () => {
    it.each(["crash &", "crash 150 &"])("waits for %s", async (command) => {
      expect(await run(lab, [command])).toMatchObject({ outcome: "killed", findings: [{ kind: "user-fault" }] });
    });

    it.each([{}, { maxSteps: 1e8 }])("notes one that never ends, with %o", async (options) => {
      expect(await run(lab, ["spin &"], options)).toMatchObject({
        outcome: "ok",
        findings: [{ kind: "unfinished-job", severity: "note", process: "spin" }],
      });
    });

    it("blames the foreground, not a job, for a run that is cut short", async () => {
      const { findings } = await run(lab, ["spin &", "nested"], { maxSteps: 2e8 });
      expect(findings[0]).toMatchObject({ kind: "endless-loop", process: "nested" });
    });
  });

  describe("on a run that is cut short", () => {
    const loopAt = (name: string, line: number) => ({
      kind: "endless-loop",
      severity: "error",
      process: name,
      cause: { file: `user/${name}.c`, line },
    });

    it.each([
      ["spin", 5, "i, which was 0 and is not being changed"],
      ["nested", 6, "flag, which was 0 and is not being changed"],
      ["flood", 4, "depends on i, which was"],
    ])("names the loop of %s, and what its end depends on", async (name, line, text) => {
      const result = await run(lab, [name], { maxSteps: 6e7 });
      expect(result).toMatchObject({ outcome: "limit", findings: [loopAt(name, line)] });
      expect(result.story).toContain(text);
    });

    it("does so after an abort, and after a timeout", async () => {
      const abort = new AbortController();
      const onProgress = (steps: number) => steps > 1e8 && abort.abort();
      expect(await run(lab, ["spin"], { signal: abort.signal, onProgress })).toMatchObject({
        outcome: "interrupted",
        findings: [loopAt("spin", 5)],
      });
      expect(await run(lab, ["spin"], { timeout: 1, maxSteps: 1e14 })).toMatchObject({
        outcome: "limit",
        detail: expect.stringContaining("timeout"),
        findings: [loopAt("spin", 5)],
      });
    });

    it("explains a deadlock that the limit came before the verdict on", async () => {
      const folder = buildLab({ base: "deadlock" });
      expect(await run(folder, ["sleep 0", "sleep 1"], { maxSteps: 2e8 })).toMatchObject({
        outcome: "limit",
        findings: [{ kind: "deadlock", severity: "error", cause: { function: "sys_sleep" } }],
      });
    });

    it("does not call a sleep a deadlock", async () => {
      const { findings } = await run(lab, ["sleep 4000"], { maxSteps: 2e6 });
      expect(findings).toMatchObject([
        { kind: "unexplained", severity: "error", summary: expect.stringContaining("sleep()") },
      ]);
    });

    it.each(["flood", "forks"])("ends %s by itself, at its loop", async (name) => {
      const result = await run(lab, [name]);
      expect(result).toMatchObject({ outcome: "limit", detail: expect.stringContaining("no nearer") });
      expect(result.findings[0]).toMatchObject({ kind: "endless-loop", cause: { file: `user/${name}.c` } });
    });

    it("lets as many calls pass in a loop that has an end", async () => {
      expect((await recordFolder(lab, ["many"])).outcome).toBe("ok");
    });

    const liveRun = (line: string, leave: "ended" | "abort") => {
      const abort = new AbortController();
      let [output, polls, step, quietPolls] = ["", 0, 0, 0];
      // The user leaves once the guest has been idle for a while, however slow the host.
      const onProgress = (now) => {
        quietPolls = now - step < 20_000 && polls > 1 ? quietPolls + 1 : 0;
        step = now;
      };
      const live = {
        ended: false,
        takeInput() {
          if (!output.includes("$ ")) return new Uint8Array();
          polls++;
          if (quietPolls >= 12 && leave === "abort") abort.abort();
          live.ended = quietPolls >= 12 && leave === "ended";
          return Buffer.from(polls === 1 ? `${line}\n` : "");
        },
      };
      const onOutput = (bytes) => {
        output += Buffer.from(bytes);
      };
      return run(lab, [], { live, onOutput, onProgress, signal: abort.signal });
    };

    it("finds nothing wrong with Ctrl-C at an idle prompt", async () => {
      expect(await liveRun("echo hi", "abort")).toMatchObject({ outcome: "interrupted", findings: [] });
      expect(await liveRun("echo hi", "ended")).toMatchObject({ outcome: "ok", findings: [] });
    });

    it("does not call a run fine that its user left in a deadlock", async () => {
      expect(await liveRun("stuck", "ended")).toMatchObject({
        outcome: "interrupted",
        findings: [{ kind: "deadlock" }],
      });
    });
  });

  describe("on kills", () => {
    it("notes those that a test meant", async () => {
      const result = await run(lab, ["probes"]);
      expect(result).toMatchObject({ outcome: "ok", findings: [{ kind: "user-fault", severity: "note", count: 3 }] });
    });

    it("does not excuse one that the parent did not go on from, nor one for a page that was promised", async () => {
      expect((await run(lab, ["careless"])).outcome).toBe("killed");
      const refuse = [
        "stages/pipe/fault.c",
        "\n{\n",
        '\n{\n    if (starts_with(current_process()->name, "heap")) return false;\n',
      ];
      const result = await run(buildLab({ base: "fixed", programs: PROGRAMS, edits: [refuse] }), ["heap"]);
      expect(result).toMatchObject({ outcome: "killed", findings: [{ kind: "unmapped-access", severity: "error" }] });
    });

    it("puts the panic first, under its message and not its banner", async () => {
      const banner = [
        "kernel/panic.c",
        '    print("cpu%d: panic',
        '    print("*** OOPS ***\\n");\n    print("cpu%d: panic',
      ];
      const folder = buildLab({ base: "pipe", programs: PROGRAMS, edits: [banner] });
      const result = await run(folder, ["probes", "crash", "cat README | grep the"]);
      expect(result.headline).toBe("cpu0: panic: copyvm: page not present");
      expect(result.findings[0].symptom.function).toBe("copyvm");
      expect(severities(result)).toEqual(["error", "error", "note"]);
    });

    it("sees none in a fault whose handler is asleep when another process panics", async () => {
      const slow = [
        "stages/pipe/fault.c",
        "\n{\n",
        '\n{\n    if (starts_with(current_process()->name, "crash")) sys_sleep((int[3]){500});\n',
      ];
      const folder = buildLab({ base: "pipe", programs: PROGRAMS, edits: [slow] });
      const result = await run(folder, ["crash &", "sleep 5", "cat README | grep the"]);
      expect(result.findings).toMatchObject([{ symptom: { function: "copyvm" } }]);
    });

    it("sees that of a thread whose pid and kernel stack another thread gets", async () => {
      const share = [
        "kernel/process.c",
        "process->pid = ++last_pid;",
        'process->pid = parent && starts_with(parent->name, "threads") ? parent->pid : ++last_pid;',
      ];
      const result = await run(buildLab({ programs: PROGRAMS, edits: [share] }), ["threads"]);
      expect(result.outcome).toBe("killed");
      expect(result.findings[0]).toMatchObject({ kind: "user-fault", severity: "error" });
    });
  });

  describe("says", () => {
    it("which trace it read and what it checked", async () => {
      const { story, trace, checks } = await run(lab, ["echo hi"]);
      expect(story).toContain(trace);
      expect(story.replace(/\n +/g, " ")).toMatch(/checked .*page mappings.*leaked frames/);
      expect(checks.filter(({ skipped }) => skipped)).toEqual([]);
    });

    it("that the frames of an unfinished recording are not checked", async () => {
      const { trace } = await recordFolder(lab, ["echo hi"]);
      openDatabase(trace).exec("DELETE FROM meta WHERE key = 'digest'").close();
      expect((await explainTrace(trace)).checks).toContainEqual({
        name: "use after free",
        skipped: expect.stringContaining("not finished"),
      });
    });

    it("which checks could not run, and why", async () => {
      const folder = buildLab({
        edits: [["include/process.h", "#pragma once", "#pragma once\n#define cpus processors"]],
      });
      const { story, outcome } = await run(folder, ["echo hi"]);
      expect(outcome).toBe("ok");
      expect(story).toMatch(/skipped .*leaked frames.*fits no profile/);
      expect(story).not.toMatch(/checked .*leaked frames/);
    });
  });
});
