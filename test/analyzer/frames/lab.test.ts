import { describe, expect, it } from "vitest";
import { recordScenario } from "../../support/recordings.js";
import { frameFindings } from "./findings.js";

const run = (scenario: string, ...commands: string[]) =>
  frameFindings(recordScenario(scenario, commands.length > 0 ? { commands } : {}));

describe("mistakes with frames in the lab kernel", () => {
  it("blames the entry without the user bit, not the kill that follows", async () => {
    expect(await run("bad-mapping")).toMatchObject([
      { kind: "bad-mapping", address: 0x4004, blamed: expect.stringContaining("memory, PTE_WRITABLE)") },
    ]);
  });

  it("follows an 'already mapped' panic back to the first fault on the page", async () => {
    const [finding] = await run("wrong-page");
    expect(finding.summary).toBe("a fault at 0x4004 was answered by mapping 0x5000");
    expect(finding.cause?.step).toBeLessThan(finding.symptom?.step ?? 0);
  });

  it("calls a dirty page an error where a program reads it, and a warning where none does", async () => {
    expect(await run("dirty-page")).toMatchObject([{ severity: "error", access: { file: "user/zeroes.c" } }]);
    expect(await run("dirty-page", "echo hello")).toMatchObject([{ kind: "dirty-page", severity: "warning" }]);
  });

  it("reports a stale TLB entry only when an access goes through it", async () => {
    expect(await run("stale-tlb")).toMatchObject([{ kind: "stale-tlb", access: { file: "user/regrow.c" } }]);
    expect(await run("stale-tlb", "shrink 8")).toEqual([]);
  });

  it("counts the pages that outlive shrinking, in one finding", async () => {
    expect(await run("not-freed", "shrink 8", "shrink 3")).toMatchObject([
      { kind: "not-freed", count: 11, blamed: expect.stringContaining("process->size += n") },
    ]);
  });

  it("blames the test that passed over the page that outlived its process", async () => {
    expect(await run("exit-leak")).toMatchObject([{ kind: "not-freed", blamed: expect.stringContaining("PTE_USER") }]);
  });

  it("sets the pages promised against the pages free", async () => {
    const [finding] = await run("overcommit");
    // hog asks for 32 MB, and the machine has 16.
    const [, promised, free] =
      /grew by 8192 pages.* (\d+) pages promised against (\d+) free/.exec(finding.story[0].text) ?? [];
    expect(Number(promised)).toBeGreaterThanOrEqual(8192);
    expect(Number(free)).toBeLessThan(4096);
  });

  it("blames the unchecked allocation, not the mapping of its result", async () => {
    expect(await run("out-of-memory")).toMatchObject([
      { kind: "out-of-memory", blamed: expect.stringContaining("frame_alloc()") },
    ]);
  });

  it("blames the free that left its entry, not the second free", async () => {
    expect(await run("use-after-free", "shrink 5")).toMatchObject([
      { kind: "use-after-free", count: 5, cause: { file: "bugs/use-after-free/shrink.c" } },
    ]);
  });

  it.each([
    ["eager", ["hog", "regrow", "zeroes", "churn 2"], 1],
    ["fixed", ["regrow", "zeroes", "shrink 8", "churn 2", "contend 30", "overrun"], 2],
  ])("finds nothing wrong with the %s kernel", async (scenario, commands, cpus) => {
    expect(await frameFindings(recordScenario(scenario, { commands, cpus }))).toEqual([]);
  });

  it("leaves silent mistakes alone when asked only about a failure", async () => {
    expect(await frameFindings(recordScenario("not-freed"), { scope: "failure" })).toEqual([]);
  });

  it("reports progress, and stops when it is cancelled", async () => {
    const controller = new AbortController();
    const onProgress = (text: string) => text.includes("page frames") && controller.abort(new Error("enough"));
    const recording = recordScenario("fixed", { commands: ["contend 1000"] });
    await expect(frameFindings(recording, { signal: controller.signal, onProgress })).rejects.toThrow("enough");
  });
});
