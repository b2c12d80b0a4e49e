import { join } from "node:path";
import { expect, it, vi } from "vitest";
import { recordAndDiagnose } from "../../cli/diagnosed-recording.js";
import { loadKernelFolder } from "../../recorder/kernel/kernel-folder.js";
import { scratchFolder } from "../support/recordings.js";
import { bareFolder, code, column } from "./folders.js";

const heap = vi.hoisted(() => ({ used_heap_size: 0 }));
vi.mock("node:v8", async (original) => ({ ...(await original()), getHeapStatistics: () => ({ ...heap }) }));
vi.mock("../../analyzer/explain.js", () => ({
  async explain(_, { signal, onProgress }) {
    for (let round = 0; round < 40; round++) {
      heap.used_heap_size += 100e6;
      onProgress("growing");
      signal.throwIfAborted();
    }
    throw new Error("out of memory");
  },
}));

it("gives up an analysis that keeps growing, and finishes the trace", async () => {
  const output = join(scratchFolder(), "t.db");
  const { warnings } = await recordAndDiagnose({ guest: loadKernelFolder(bareFolder(code("fa f4"))), output });
  expect(warnings).toEqual([expect.stringContaining("it needed too much memory")]);
  expect(heap.used_heap_size).toBeLessThan(1e9);
  expect(column(output, "SELECT value FROM meta WHERE key = 'outcome'")).toEqual(["panic"]);
});
