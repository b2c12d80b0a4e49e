import { describe, expect, it } from "vitest";
import { Trace } from "../../replay/trace.js";
import { recordAssembly } from "../support/bare-kernel.js";
import { recordFolder, recordScenario } from "../support/recordings.js";
import { expectCompleteTables, expectTrueWrites } from "../support/table-writes.js";
import { missing } from "../support/tools.js";
import { XV6_YEARS, xv6Tree } from "../support/xv6.js";

const IDENTITY_MAP = `
  xor %ecx, %ecx
1: mov %ecx, %eax
  shl $12, %eax
  or $3, %eax
  mov %eax, 0x201000(,%ecx,4)
  inc %ecx
  cmp $1024, %ecx
  jne 1b
  movl $0x201003, 0x200000
  mov $0x200000, %eax
  mov %eax, %cr3
  mov %cr0, %eax
  or $0x80000000, %eax
  mov %eax, %cr0
  movl $0x5001, 0x201014
  hlt`;

const CLEAR_BY_BYTES = `
  mov $0x200000, %edi
2: movb $0, (%edi)
  inc %edi
  cmp $0x202000, %edi
  jne 2b`;

const POISON = "mov $0x200000, %edi\n mov $2048, %ecx\n mov $0x02020202, %eax\n rep stosl";

describe("pte_writes", () => {
  it("has the true and complete stores of the lab kernel", async () => {
    const trace = Trace.open((await recordScenario("pipe")).trace);
    expectTrueWrites(trace, 1);
    expectCompleteTables(trace);
  });

  describe.skipIf(missing("gcc"))("of a table filled before CR3 is loaded", () => {
    for (const [name, before] of [
      ["in fresh memory", ""],
      ["cleared a byte at a time", CLEAR_BY_BYTES],
      ["over poison", POISON],
    ]) {
      it(`is one row for the loop, ${name}`, async () => {
        const { trace } = await recordAssembly(before + IDENTITY_MAP);
        const loop = trace.all(
          "SELECT vaddr, count, step_stride, new_stride FROM pte_writes WHERE level = 1 AND new_value = 3",
        );
        expect(loop).toEqual([{ vaddr: 0, count: 1024, step_stride: 7, new_stride: 4096 }]);
        expectTrueWrites(trace, 1);
        expectCompleteTables(trace);
      });
    }
  });

  for (const year of XV6_YEARS) {
    const tree = xv6Tree(`${year}-pipe`);
    it.skipIf(!tree)(`has the true and complete stores of xv6 ${year}, on two CPUs`, async () => {
      const trace = Trace.open((await recordFolder(tree as string, ["cat README | grep the"], { cpus: 2 })).trace);
      expectTrueWrites(trace, 7);
      const onOneCpu = Trace.open((await recordFolder(tree as string, ["cat README | grep the"])).trace);
      expectCompleteTables(onOneCpu);
    });
  }
});
