import { describe, expect, it } from "vitest";
import { recordFolder, recordScenario } from "../../support/recordings.js";
import { XV6_YEARS, xv6Tree } from "../../support/xv6.js";
import { debug } from "./session.js";

const PIPE = "cat README | grep the";

/** From the access, each way to name the size must lead back to the line that raised it. */
async function expectToFindTheCause(recording, waysToWatch, causeLine, allocator) {
  const { engine, run, line } = await debug(recording);
  const access = engine.step;
  expect(line()).toContain("PTE_P");
  for (const commands of waysToWatch) {
    await run("delete", "goto access", ...commands);
    expect(await run("reverse-continue")).toContain("Old value = 49152\nNew value = 16384");
    expect([engine.frame.function, line()]).toEqual(["sys_sbrk", expect.stringContaining(causeLine)]);
    expect(engine.syscall?.text).toBe("sbrk(32768)");
  }
  expect(await run("origin n")).toMatch(new RegExp(`^It was .* in ${allocator} at .* of sh`, "m"));
  await run(`goto ${access}`);
  const kinds = engine.addressSpace().regions.filter(({ kind }) => kind !== "kernel");
  expect(kinds.map(({ start, end, kind }) => [start, end, kind])).toEqual([
    [0, 0x2000, "mapped"],
    [0x2000, 0x3000, "guard"],
    [0x3000, 0x5000, "mapped"],
    [0x5000, 0xb000, "promised"],
    [0xb000, 0xc000, "mapped"],
  ]);
}

it("finds the cause of the lab kernel's pipe failure", async () => {
  const ways = [["watch -l $proc->size"], ["watch -l cpus[0].current->size"]];
  await expectToFindTheCause(await recordScenario("pipe"), ways, "size += n", "add_arena");
});

describe.each(XV6_YEARS)("xv6 of %s", (year) => {
  const tree = xv6Tree(`${year}-pipe`);
  it.skipIf(!tree)("finds the cause of the pipe failure", async () => {
    const recording = await recordFolder(tree as string, [PIPE]);
    const own = year === "2015" ? ["watch -l proc->sz"] : ["up", "watch -l curproc->sz"];
    await expectToFindTheCause(
      recording,
      [own, ["watch -l cpus[0].proc->sz"], ["watch -l $proc->sz"]],
      "sz += n",
      "morecore",
    );
    if (year !== "2015") return;
    const { value } = await debug(recording);
    expect([await value("proc->pid"), await value("proc == cpu->proc"), await value("cpu == &cpus[0]")]).toEqual([
      "3",
      "1",
      "1",
    ]);
  });
});
