import { describe, expect, it } from "vitest";
import { diff } from "../../analyzer/diff/index.js";
import { loadScenario } from "../../recorder/kernel/scenarios.js";
import type { RecordResult } from "../../recorder/record.js";
import { Trace } from "../../replay/trace.js";
import { recordFolder, recordScenario } from "../support/recordings.js";
import { XV6_YEARS, xv6Tree } from "../support/xv6.js";

async function compare(first: Promise<RecordResult>, second: () => Promise<RecordResult>) {
  const [a, b] = [Trace.open((await first).trace), Trace.open((await second()).trace)];
  try {
    return { forward: diff(a, b), backward: diff(b, a, { limit: 1 }) };
  } finally {
    a.close();
    b.close();
  }
}

/** The working lab kernel against a scenario's, on that scenario's commands. */
async function againstFixed(name: string) {
  const { commands, cpus } = loadScenario(name) ?? {};
  const { forward, backward } = await compare(recordScenario("fixed", { commands, cpus }), () => recordScenario(name));
  const [{ b, differences }] = forward.processes;
  expect(backward.processes[0].differences[0]).toMatchObject({ a: differences[0].b, b: differences[0].a });
  return { process: b, ...differences[0], functions: differences[0].b.backtrace.map((frame) => frame.function) };
}

describe("diff on the lab kernel", () => {
  it("sees no difference between runs that differ in timing, frames and kernel addresses", async () => {
    const commands = ["cat README | grep the | cat", "churn 3", "ls | grep a"];
    // On one CPU, the kernel with the race is a correct one with its code elsewhere.
    const { forward } = await compare(recordScenario("race", { commands, cpus: 1 }), () =>
      recordScenario("fixed", { commands, cpus: 3, seed: 7 }),
    );
    expect(forward.processes).toEqual([]);
    expect(forward.alike).toBeGreaterThan(10);
  });

  it("puts the fork that panicked before the processes that it held up", async () => {
    const first = await againstFixed("pipe");
    expect(first).toMatchObject({ process: { pid: 3, program: "sh" }, kind: "syscall" });
    expect([first.a.text, first.b.text]).toEqual(["fork() returned 4", "fork() never returned"]);
    expect(first.functions).toContain("copyvm");
  });

  it("shows the kernel's fault that one run served and the other did not", async () => {
    const first = await againstFixed("read");
    expect(first.a.text).toBe("page fault at 0x3000 (kernel write, absent), served");
    expect(first.b.text).toBe("page fault at 0x3000 (kernel write, absent), never served");
    expect(first.functions).toContain("sys_read");
  });

  it("shows a mapping with other permissions", async () => {
    const first = await againstFixed("bad-mapping");
    expect(first.a.text).toContain("0x4000-0x4fff (writable)");
    expect(first.b.text).toContain("0x4000-0x4fff (writable, kernel only)");
    expect(first.functions).toContain("serve_page_fault");
  });

  it("shows pages that one run did not unmap, though both end well", async () => {
    const first = await againstFixed("not-freed");
    expect(first.a.text).toMatch(/\(unmapped\) during sbrk\(-\d+\)/);
    expect(first.b.text).toMatch(/^no such change during sbrk\(-\d+\)/);
  });

  it("shows the read that was never woken", async () => {
    const first = await againstFixed("lost-wakeup");
    expect(first.a.text).toMatch(/^read\(0, .* returned 0/);
    expect(first.b.text).toMatch(/^read\(0, .* was waiting when the run ended/);
  });

  it("shows another program, and a process that only one run has", async () => {
    const { forward } = await compare(recordScenario("fixed", { commands: ["ls"] }), () =>
      recordScenario("fixed", { commands: ["echo", "ls"] }),
    );
    const texts = forward.processes.flatMap(({ differences }) =>
      differences.map(({ a, b }) => `${a.text} | ${b.text}`),
    );
    expect(texts).toContain("exec started ls | exec started echo");
    expect(texts).toContain("no such process | was created");
  });
});

for (const year of XV6_YEARS) {
  describe.skipIf(!xv6Tree(`${year}-fixed`))(`diff on xv6 of ${year}`, () => {
    const run = (stage: string, command: string) => recordFolder(xv6Tree(`${year}-${stage}`) as string, [command]);

    it.each([
      ["pipe", "cat README | grep the", "syscall", "fork() never returned", "copyuvm"],
      ["read", "cat README", "fault", "0x3000 (kernel write, absent), never served", "readi"],
      ["eager", "ls", "mapping", "set 0x4000-0xbfff (writable) during sbrk(32768)", "allocuvm"],
    ])("finds where %s leaves the finished assignment", async (stage, command, kind, text, inside) => {
      const { forward } = await compare(run("fixed", command), () => run(stage, command));
      const [{ b, differences }] = forward.processes;
      expect([b?.pid, differences[0].kind]).toEqual([3, kind]);
      expect(differences[0].b.text).toContain(text);
      expect(differences[0].b.backtrace.map((frame) => frame.function)).toContain(inside);
    });
  });
}
