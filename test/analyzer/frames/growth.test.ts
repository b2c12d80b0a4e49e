import { beforeAll, describe, expect, it, vi } from "vitest";
import { explain } from "../../../analyzer/explain.js";
import { EntryWrites } from "../../../analyzer/frames/entry-writes.js";
import { KernelMemory } from "../../../analyzer/frames/kernel-memory.js";
import { FramePass } from "../../../analyzer/frames/pass.js";
import { Timeline } from "../../../replay/timeline.js";
import { Trace } from "../../../replay/trace.js";
import { census } from "../../support/census.js";
import { buildLab, cannotBuildLab } from "../../support/lab.js";
import { recordFolder } from "../../support/recordings.js";

const repeating = (body: string) => `int main(int argc, char *argv[]) {
  for (int left = number_argument(argv, 1); left > 0; left--) { ${body} }
  return 0;
}`;
const programs = {
  forks: repeating("if (fork() == 0) exit(); wait();"),
  breathe: repeating("sbrk(PAGE_SIZE); sbrk(-PAGE_SIZE);"),
  creep: repeating("sbrk(1);"),
  // Its argument counts down, and the frames that its first life gives back lie under those that the others use.
  reborn: `int main(int argc, char *argv[]) {
    int left = number_argument(argv, 1) - 1;
    char digits[] = {'0' + left / 100, '0' + left / 10 % 10, '0' + left % 10, 0};
    char *command[] = {"reborn", digits, "again", NULL};
    if (argc == 2) sbrk(64 * PAGE_SIZE);
    if (left > 0) exec(command[0], command);
    return 0;
  }`,
  remap: "int main(int argc, char *argv[]) { return sbrk(-number_argument(argv, 1) - 0x10000000) != 0; }",
};
/** Asked to shrink by too much, the kernel maps and unmaps a page that many times. */
const REMAPPING: [string, string, string] = [
  "kernel/sbrk.c",
  "    if (n < 0 ?",
  `    for (; n < -0x10000000; n++) {
        space_grow(process->directory, 0x100000, 0x101000);
        space_shrink(process->directory, 0x101000, 0x100000);
    }
    if (n < 0 ?`,
];

/** The most that the model and its checks are seen to hold, now and then and at the end. */
async function held(folder: string, command: string, change = (_: Trace) => {}) {
  const recorded = await recordFolder(folder, [command]);
  expect(recorded.outcome).toBe("ok");
  const trace = Trace.open(recorded.trace);
  change(trace);
  const { run } = FramePass.prototype;
  let most = 0;
  const spy = vi.spyOn(FramePass.prototype, "run").mockImplementation(async function (this: FramePass) {
    const count = () => {
      most = Math.max(most, census(this, [this.inquiry, this.timeline, this.memory, this.pool, trace, trace.kernel]));
    };
    let events = 0;
    const sample = () => (++events % 128 === 0 ? count() : undefined);
    this.model.checks.push({ resumed: sample, mapped: sample, finished: count });
    await run.call(this);
  });
  await explain(new Timeline(trace));
  expect(spy).toHaveBeenCalledOnce();
  spy.mockRestore();
  trace.close();
  return most;
}

describe.skipIf(cannotBuildLab)("the model of page frames", () => {
  let folder: string;
  beforeAll(() => {
    folder = buildLab({ programs, edits: [REMAPPING] });
  });

  it.each([
    ["the processes that have lived", "forks", 300],
    ["a heap that grows and shrinks", "breathe", 300],
    ["a heap that grows by the byte", "creep", 300],
    ["the programs that one process has run", "reborn", 300],
    ["the mappings that one system call makes and ends", "remap", 5000],
  ])("does not grow with %s", async (_, program, rounds) => {
    const [short, long] = [await held(folder, `${program} ${rounds}`), await held(folder, `${program} ${3 * rounds}`)];
    expect(long - short).toBeLessThan(rounds);
  });

  it("does not grow with the processes of a kernel whose allocator it does not know", async () => {
    const forgetPool = ({ kernel }: Trace) => Object.assign(kernel.layout as object, { freeFrames: undefined });
    const [short, long] = [await held(folder, "forks 300", forgetPool), await held(folder, "forks 900", forgetPool)];
    expect(long - short).toBeLessThan(300);
  });

  it("reads the stores to page tables a few at a time, and in order", async () => {
    const trace = Trace.open((await recordFolder(folder, ["remap 5000"])).trace);
    const writes = new EntryWrites(trace, KernelMemory.of(trace));
    writes.offerUpTo(trace.steps);
    const steps = [];
    for (let write = writes.takeBefore(trace.steps); write; write = writes.takeBefore(trace.steps)) {
      if (write.vaddr !== 0x100000) continue;
      if (steps.push(write.step) % 1000 === 1) expect(census(writes, [trace])).toBeLessThan(2000);
    }
    const stored = "SELECT step FROM pte_writes WHERE vaddr = 0x100000 AND level = 1 ORDER BY step";
    expect(steps.length).toBe(10_000);
    expect(steps).toEqual(trace.db.prepare(stored).pluck().all());
    trace.close();
  });
});
