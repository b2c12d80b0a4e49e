import { readFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, it } from "vitest";
import { explain } from "../../analyzer/explain.js";
import { findingRows, storedExplanation } from "../../analyzer/finding-rows.js";
import { storyText } from "../../analyzer/story.js";
import { packageRoot } from "../../recorder/host/package-root.js";
import { Timeline } from "../../replay/timeline.js";
import { Trace } from "../../replay/trace.js";
import { faultline } from "../support/cli.js";
import { recordScenario } from "../support/recordings.js";
import { EXPECTED, EXPECTED_ON } from "../traces/expected.js";
import { explainTrace, isLinkerScript, pointsAt } from "./scoring.js";

function lineOf(file: string, text: string) {
  const source = readFileSync(join(packageRoot(), "traces", "lab", file), "utf8");
  expect(source).toContain(text);
  return { file, line: source.slice(0, source.indexOf(text)).split("\n").length };
}

function once<T>(make: (name: string) => Promise<T>) {
  const made = new Map<string, Promise<T>>();
  return (name: string) => made.get(name) ?? (made.set(name, make(name)).get(name) as Promise<T>);
}

const recorded = once(async (name) => (await recordScenario(name)).trace);
const explained = once(async (name) => explainTrace(await recorded(name)));
const first = async (name: string) => (await explained(name)).findings[0];
const sentence = async (name: string, role: string) => (await first(name)).story.find((told) => told.role === role);

describe("the lab scenarios", { timeout: 120_000 }, () => {
  const steady = Object.entries(EXPECTED).filter(([, { racy, faulty, kind }]) => !racy && (kind || !faulty));

  it.each(steady)("diagnoses %s", async (name, { outcome, kind, faulty, address }) => {
    const explanation = await explained(name);
    expect(explanation.outcome).toBe(outcome);
    if (!faulty) return expect(explanation.findings).toEqual([]);
    const [finding] = explanation.findings;
    // A leak that has done no harm yet is a warning.
    const severity = kind === "not-freed" ? "warning" : "error";
    expect(finding).toMatchObject({ kind, severity, ...(address === undefined ? {} : { address }) });
    expect(finding.story.map(({ site }) => site.step)).toEqual(
      finding.story.map(({ site }) => site.step).sort((a, b) => a - b),
    );
    const line = lineOf(faulty.file, faulty.text);
    if (isLinkerScript(line)) expect(finding.summary).toContain(".data");
    else expect(pointsAt(finding, [line])).toBe(true);
  });

  it.each(["echo", "read", "pipe"])("puts the cause of %s on the line that raised the size", async (name) => {
    const cause = { function: "sys_sbrk", ...lineOf("stages/echo/sbrk.c", "process->size += n;") };
    expect((await explained(name)).findings).toMatchObject([{ pid: 3, cause }]);
  });

  it("blames the absent entry that fork read, not the stale CR2", async () => {
    expect(await first("pipe")).toMatchObject({
      address: 0x5000,
      access: { function: "copyvm", ...lineOf("kernel/copyvm.c", "PTE_PRESENT") },
      symptom: lineOf("kernel/copyvm.c", 'panic("copyvm: page not present")'),
    });
    expect((await explained("pipe")).headline).toContain("panic: copyvm: page not present");
  });

  it("shows the test for kernel mode at which the fault under read() left the served path", async () => {
    expect((await sentence("read", "branch"))?.site).toMatchObject(lineOf("stages/read/fault.c", "FROM_USER"));
    expect((await first("read")).access?.backtrace.map((frame) => frame.function)).toContain("sys_read");
  });

  it("shows the return that left a lock held", async () => {
    expect((await sentence("deadlock", "then"))?.site).toMatchObject(lineOf("bugs/deadlock/clock.c", "return 0;"));
  });

  it("blames the copy of a pointer that did not raise the count, not the release that found it 0", async () => {
    expect(await first("unexplained")).toMatchObject({
      access: lineOf("kernel/file.c", "if (file->references <= 0)"),
      cause: lineOf("bugs/unexplained/dup.c", "files[target] = file;"),
    });
  });

  it("lists the exceptions on the way to a triple fault", async () => {
    expect((await sentence("triple-fault", "access"))?.text).toMatch(/page fault at .*not present.*double fault/);
  });

  it("makes a note of a program that was rightly killed before the expected text", async () => {
    const { trace } = await recordScenario("user-fault", { commands: ["overrun", "overrun", "ls"], expect: "README" });
    expect(await explainTrace(trace)).toMatchObject({
      outcome: "ok",
      findings: [{ kind: "user-fault", severity: "note", count: 2 }],
    });
  });

  it("says where a run was when it met the step limit", async () => {
    const { trace } = await recordScenario("eager", { commands: ["crunch 100"], maxSteps: 5_000_000 });
    const { findings } = await explainTrace(trace);
    expect(findings).toMatchObject([{ kind: "endless-loop", severity: "error", process: "crunch" }]);
  });

  it("reads back the findings that were stored while recording", async () => {
    const diagnose = async (path: string) => {
      const { findings, headline } = await explainTrace(path, { scope: "failure" });
      return { rows: findingRows(findings), headline };
    };
    const trace = Trace.open((await recordScenario("pipe", { diagnose })).trace);
    const bare = JSON.stringify(await explained("pipe"), (key, value) => (key === "arguments" ? undefined : value));
    expect(storedExplanation(trace)).toEqual({ ...JSON.parse(bare), trace: trace.path, checks: [] });
    trace.close();
  });

  it("rejects with the signal's reason when it is cancelled", async () => {
    const trace = Trace.open(await recorded("pipe"));
    const controller = new AbortController();
    const explaining = explain(new Timeline(trace), { signal: controller.signal });
    controller.abort(new Error("enough"));
    await expect(explaining).rejects.toThrow("enough");
    trace.close();
  });
});

describe("the lab scenarios on RISC-V", { timeout: 120_000 }, () => {
  const verdict = (finding) =>
    finding && [finding.severity, finding.kind, finding.cause?.file, finding.cause?.line, finding.cause?.function];

  it.each(Object.entries(EXPECTED_ON.riscv).filter(([, { racy }]) => !racy))(
    "gives %s the kind and the cause that it has on x86",
    async (name, { outcome, kind, address }) => {
      const explanation = await explainTrace((await recordScenario(name, {}, "riscv")).trace);
      const [finding] = explanation.findings;
      expect(explanation.outcome).toBe(outcome);
      expect(verdict(finding)).toEqual(verdict(await first(name)));
      if (kind) expect(finding).toMatchObject({ kind, ...(address === undefined ? {} : { address }) });
      expect(storyText(explanation, { source: () => undefined })).not.toMatch(
        /\b(cr[23]|e[abcd]x|e[si]p|directory)\b(?!=)/i,
      );
    },
  );
});

describe("the story", { timeout: 120_000 }, () => {
  it("keeps to its width, and shows a guest's escape sequences instead of sending them", async () => {
    const explanation = structuredClone(await explained("read"));
    const hostile = `\x1b[2J\u202e${"x".repeat(200)}`;
    const [finding] = explanation.findings;
    Object.assign(finding, { summary: hostile, process: hostile, hint: hostile });
    Object.assign(finding.story[0].site, { function: hostile, file: hostile, line: 1 });
    const text = storyText({ ...explanation, headline: hostile }, { source: () => [hostile] });
    expect(text).toMatch(/^[\n -~]+$/);
    expect(text).toContain("\\x1b[2J");
    expect(Math.max(...text.split("\n").map((line) => line.length))).toBe(80);
  });
});

describe("faultline explain", { timeout: 120_000 }, () => {
  it("prints the story and exits 1 for an error", async () => {
    const { status, stdout } = faultline(["explain", await recorded("pipe")]);
    expect(status).toBe(1);
    expect(stdout).toMatch(
      /panic: copyvm.*pid 3 \(sh\)\n[\s\S]*\ncause .*sys_sbrk +process->size \+= n;\n[\s\S]*\nhint /,
    );
  });

  it("prints JSON, without the remedy if asked", async () => {
    const { stdout } = faultline(["explain", await recorded("pipe"), "--json", "--no-hints"]);
    expect(JSON.parse(stdout)).toMatchObject({ outcome: "panic", findings: [{ address: 0x5000, hint: null }] });
  });

  it("exits 0 for a correct run", async () => {
    expect(faultline(["explain", await recorded("fixed")])).toMatchObject({
      status: 0,
      stdout: expect.stringMatching(/^The run ended normally.\ntrace +\S+\nchecked .*\nNo findings.\n$/s),
    });
  });
});
