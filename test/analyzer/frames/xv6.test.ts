import { describe, expect, it } from "vitest";
import { recordFolder } from "../../support/recordings.js";
import { XV6_YEARS, xv6Tree } from "../../support/xv6.js";
import { frameFindings } from "./findings.js";

describe.each(XV6_YEARS)("the frames of xv6 %s", (year) => {
  const doubleFree = xv6Tree(`${year}-bug-double-free-pgdir`);
  it.skipIf(!doubleFree)("finds the free list when the profile does not name it", async () => {
    const forgetList = (trace) => {
      trace.kernel.layout.freeFrames = undefined;
    };
    const findings = await frameFindings(recordFolder(doubleFree ?? "", ["echo hello"]), {}, forgetList);
    expect(findings).toMatchObject([{ kind: "use-after-free", blamed: expect.stringContaining("p->pgdir") }]);
  });

  const copyOnWrite = xv6Tree(`${year}-ok-cow`);
  it.skipIf(!copyOnWrite)("does not take a dropped reference for a free, on two CPUs", async () => {
    expect(await frameFindings(recordFolder(copyOnWrite ?? "", ["memtest", "ls | wc"], { cpus: 2 }))).toEqual([]);
  });
});
