import { describe, expect, it } from "vitest";
import { type PteWriteRow, writeOfRun } from "../../replay/rows.js";
import { Timeline } from "../../replay/timeline.js";
import { Trace } from "../../replay/trace.js";
import { recordAssembly } from "../support/bare-kernel.js";
import { recordFolder, recordScenario } from "../support/recordings.js";
import { missing } from "../support/tools.js";
import { XV6_YEARS, xv6Tree } from "../support/xv6.js";

const ACCESSED_AND_DIRTY = 0x60;

/** Replay is the witness: at each sampled store, the CPU is at its pc, and the entry goes from its old value to its new. */
function expectTrueWrites(trace: Trace, every: number) {
  const timeline = new Timeline(trace);
  const runs = trace.all<PteWriteRow>("SELECT * FROM pte_writes").filter((_, index) => index % every === 0);
  const writes = runs.flatMap((run) =>
    [...new Set([0, run.count >> 1, run.count - 1])].map((at) => writeOfRun(trace.arch.paging, run, at)),
  );
  expect(writes.length).toBeGreaterThan(2);
  for (const write of writes.sort((a, b) => a.step - b.step)) {
    timeline.seek(write.step);
    expect(timeline.view().pc).toBe(write.pc);
    expect(trace.kernel.currentPid(timeline.view()) ?? null).toBe(write.pid);
    if (write.old_value !== null) expect(timeline.view().physicalWord(write.entry_address)).toBe(write.old_value);
    timeline.seek(write.step + 1);
    expect(timeline.view().physicalWord(write.entry_address)).toBe(write.new_value);
  }
}

/** Nothing is missing: the stores on record add up to the tables that the CPU has at the end. */
function expectCompleteTables(trace: Trace) {
  const entries = new Map();
  for (const run of trace.all<PteWriteRow>("SELECT * FROM pte_writes ORDER BY step, id")) {
    for (let at = 0; at < run.count; at++) {
      const write = writeOfRun(trace.arch.paging, run, at);
      entries.set(write.entry_address, write);
    }
  }
  const timeline = new Timeline(trace);
  timeline.seek(timeline.end);
  const view = timeline.view();
  const mappings = [...view.mappings()];
  expect(mappings.length).toBeGreaterThan(0);
  const wrong = mappings.flatMap(({ virtual }) =>
    view.walk(virtual).entries.filter(({ address, value }, depth) => {
      const write = entries.get(address);
      const start = depth === 0 ? virtual - (virtual % 2 ** 22) : virtual;
      const agrees = write && (write.new_value | ACCESSED_AND_DIRTY) === (Number(value) | ACCESSED_AND_DIRTY);
      return !agrees || write.root !== view.root || write.level !== 2 - depth || write.vaddr !== start;
    }),
  );
  expect(wrong.slice(0, 3)).toEqual([]);
}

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
