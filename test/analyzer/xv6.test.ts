import { existsSync, readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, it } from "vitest";
import { originOf } from "../../replay/dataflow/index.js";
import { Timeline } from "../../replay/timeline.js";
import { Trace } from "../../replay/trace.js";
import { recordFolder } from "../support/recordings.js";
import { XV6_YEARS, xv6Tree } from "../support/xv6.js";
import { explainTrace, isLinkerScript, pointsAt } from "./scoring.js";

/** Beside a built tree: its `commands`, `cpus` and `prompt`, the `kind` of its first finding, and its faulty `sites`. */
const CASE_FILE = "faultline-case.json";
const root = process.env.FAULTLINE_XV6;
const cases = (root ? readdirSync(root) : []).filter((name) => existsSync(join(xv6Tree(name) ?? "", CASE_FILE)));

function lineOf(folder: string, file: string, pattern: RegExp) {
  const line =
    readFileSync(join(folder, file), "utf8")
      .split("\n")
      .findIndex((text) => pattern.test(text)) + 1;
  expect(line).toBeGreaterThan(0);
  return { file, line };
}

async function findingsOf(folder: string, commands: string[], options = {}) {
  return (await explainTrace((await recordFolder(folder, commands, options)).trace)).findings;
}

describe.skipIf(cases.length === 0)("trees with a case file", { timeout: 600_000 }, () => {
  it.each(cases)("diagnoses %s", async (name) => {
    const folder = xv6Tree(name) as string;
    const { commands, cpus, prompt, kind, sites, address } = JSON.parse(readFileSync(join(folder, CASE_FILE), "utf8"));
    const { trace: path } = await recordFolder(folder, commands, { cpus, prompt });
    const { findings } = await explainTrace(path);
    if (kind === null) return expect(findings).toEqual([]);
    expect(findings[0]).toMatchObject({ kind, ...(address == null ? {} : { address }) });
    const trace = Trace.open(path);
    const hasLines = trace.symbols.kernel?.debug.hasDwarf;
    trace.close();
    if (sites.every(isLinkerScript)) expect(findings[0].summary).toContain(".data");
    else if (hasLines) expect(pointsAt(findings[0], sites)).toBe(true);
  });
});

describe.each(XV6_YEARS)("the assignment on the xv6 of %s", { timeout: 600_000 }, (year) => {
  const [eager, echo, read, pipe, fixed] = ["eager", "echo", "read", "pipe", "fixed"].map(
    (stage) => xv6Tree(`${year}-${stage}`) as string,
  );
  const promised = (folder: string, address: number) => ({
    kind: "unmapped-access",
    severity: "error",
    pid: 3,
    address,
    cause: { function: "sys_sbrk", ...lineOf(folder, "sysproc.c", /sz \+= n/) },
  });

  it.skipIf(!echo)("follows the kill of sh back to sbrk", async () => {
    expect(await findingsOf(echo, ["echo hello"])).toMatchObject([
      { ...promised(echo, 0x4004), access: { function: "morecore" }, symptom: { function: "trap" } },
    ]);
  });

  it.skipIf(!read)("shows the test for kernel mode that kept read()'s fault from being served", async () => {
    const findings = await findingsOf(read, ["cat README"]);
    expect(findings).toMatchObject([{ ...promised(read, 0x3000), symptom: lineOf(read, "trap.c", /panic\("trap"\)/) }]);
    expect(findings[0].access?.backtrace.map((frame) => frame.function)).toContain("sys_read");
    const branch = findings[0].story.find(({ role }) => role === "branch");
    expect(branch?.site).toMatchObject(lineOf(read, "trap.c", /tf->cs&3\) == 0/));
  });

  it.skipIf(!pipe).each([1, 2])("blames the entry that fork read, on %d CPUs", async (cpus) => {
    const symptom = lineOf(pipe, "vm.c", /page not present/);
    expect(await findingsOf(pipe, ["cat README | grep the"], { cpus })).toMatchObject([
      { ...promised(pipe, 0x5000), access: { function: "copyuvm", line: symptom.line - 1 }, symptom },
    ]);
  });

  it.skipIf(!fixed).each([1, 2])("finds nothing in the finished assignment, on %d CPUs", async (cpus) => {
    expect(await findingsOf(fixed, ["cat README | grep the"], { cpus })).toEqual([]);
  });

  it.skipIf(!eager).each([
    [1, undefined],
    [2, "ALL TESTS PASSED"],
  ])("has only notes on usertests, on %d CPUs, expecting %s", async (cpus, text) => {
    const { outcome, trace } = await recordFolder(eager, ["usertests"], { cpus, expect: text });
    const { findings } = await explainTrace(trace);
    expect([outcome, new Set(findings.map(({ severity }) => severity))]).toEqual(["ok", new Set(["note"])]);
  });

  it.skipIf(!pipe)("follows the argument of sys_sbrk back to morecore", async () => {
    const { trace: path } = await recordFolder(pipe, ["cat README | grep the"]);
    const trace = Trace.open(path);
    const timeline = new Timeline(trace);
    const entry = trace.symbols.kernel?.debug.symbolNamed("argint")?.address ?? 0;
    const call = trace.get<{ step: number; return_step: number }>("SELECT * FROM syscalls WHERE name = 'sbrk'");
    timeline.seek(call?.step ?? 0);
    await timeline.runForward({ breakpoints: [entry] });
    const { esp } = timeline.view().registers();
    const [back, n] = [0, 8].map((offset) => timeline.view().readNumber(esp + offset) ?? 0);
    await timeline.runForward({ breakpoints: [back] });
    expect((await originOf(timeline, { address: n, length: 4 })).at(-1)).toMatchObject({
      function: "morecore",
      image: "sh",
      value: 32768n,
    });
    trace.close();
  });
});
