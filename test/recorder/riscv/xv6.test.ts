// Real trees. The addresses are those that QEMU's console shows.
import { statSync } from "node:fs";
import { describe, expect, it } from "vitest";
import { Trace } from "../../../replay/trace.js";
import { verify } from "../../../replay/verify.js";
import { recordFolder } from "../../support/recordings.js";
import { expectCompleteTables, expectTrueWrites } from "../../support/table-writes.js";
import { RISCV_YEARS, riscvTree } from "../../support/xv6.js";

const PIPELINE = "cat README | grep the";

async function run(tree: string, commands: string[], options = {}) {
  const result = await recordFolder(tree, commands, options);
  const trace = Trace.open(result.trace);
  return { ...result, path: result.trace, trace, console: trace.console().toString() };
}

describe.each(RISCV_YEARS)("stock RISC-V xv6 of %s", (year) => {
  const tree = riscvTree(`${year}-eager`) as string;

  it.skipIf(!tree)("records the pipe with no flag, in a small trace that verifies", async () => {
    const { outcome, warnings, path, trace, console } = await run(tree, [PIPELINE]);
    expect(outcome).toBe("ok");
    expect(warnings).toEqual(year === "2020" ? [expect.stringContaining("PMP")] : []);
    expect(console).toContain("loosely follows the structure");
    expect(trace.meta).toMatchObject({ profile: "xv6", memory: 128 << 20, virtio: year === "2020" ? 1 : 2 });
    expect(statSync(path).size).toBeLessThan(5e6);
    const open = trace.all("SELECT DISTINCT name FROM syscalls WHERE return_step IS NULL ORDER BY name");
    expect(open.map(({ name }) => name)).toEqual(["exit", "read", "wait"]);
    expect(trace.all("SELECT program FROM processes WHERE pid > 3 AND program <> 'sh' ORDER BY pid")).toEqual([
      { program: "cat" },
      { program: "grep" },
    ]);
    expectTrueWrites(trace, 41);
    expectCompleteTables(trace);
    expect((await verify(trace)).problems).toEqual([]);
  });

  it.skipIf(!tree)("types at whoever waits, on three harts", async () => {
    const { outcome, detail, warnings, console } = await run(tree, ["cta", "grep a", "banana"], { cpus: 3 });
    expect([outcome, detail]).toEqual(["waiting", expect.stringContaining("(grep)")]);
    expect(warnings).toContainEqual(expect.stringContaining('no program "cta"'));
    expect(console).toMatch(/banana\nbanana\n$/);
  });
});

describe.each([
  ["2020", 0x4008],
  ["2022", 0x5008],
])("lazy allocation in RISC-V xv6 of %s", (year, address) => {
  const [echo, served, skipping] = ["echo", "served", "skipping"].map(
    (stage) => riscvTree(`${year}-${stage}`) as string,
  );

  it.skipIf(!echo).each([1, 3])("faults in malloc and panics in the parent, on %i harts", async (cpus) => {
    const { outcome, trace, console } = await run(echo, ["echo hi"], { cpus });
    expect([outcome, console]).toEqual(["panic", expect.stringMatching(/panic: uvmunmap: not mapped\n$/)]);
    expect(trace.all("SELECT pid, address FROM page_faults")).toEqual([{ pid: 3, address }]);
    expect(trace.all("SELECT arg0 FROM syscalls WHERE name = 'sbrk'")).toEqual([{ arg0: 0x10000 }]);
  });

  it.skipIf(!served)("panics in fork once faults are served", async () => {
    const { outcome, console } = await run(served, [PIPELINE]);
    expect([outcome, console]).toEqual(["panic", expect.stringMatching(/panic: uvmcopy: page not present\n$/)]);
  });

  it.skipIf(!skipping)("fails a read into a hole, with no trap", async () => {
    const { outcome, console } = await run(skipping, ["catsbrk README"]);
    expect([outcome, console]).toEqual(["ok", expect.stringContaining("cat: read error")]);
  });
});
