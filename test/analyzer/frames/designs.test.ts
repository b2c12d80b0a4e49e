import { describe, expect, it } from "vitest";
import { buildLab, cannotBuildLab, type LabVariant } from "../../support/lab.js";
import { recordFolder, recordScenario } from "../../support/recordings.js";
import { explainTrace } from "../scoring.js";

type Edits = NonNullable<LabVariant["edits"]>;

async function explained(variant: LabVariant, commands: string[]) {
  const { trace } = await recordFolder(buildLab(variant), commands);
  const { findings, checks } = await explainTrace(trace);
  const alarms = findings.filter(({ severity }) => severity !== "note");
  return { alarms: alarms.map(({ kind, cause }) => `${kind} ${cause?.function}`), checks };
}

/** Two lists, which take the freed frames in turn. */
const TWO_LISTS: Edits = [
  ["kernel/frames.c", "static void *free_frames[FRAME_COUNT];", "static struct { int turn; void *head; } lists[2];"],
  [
    "kernel/frames.c",
    "frame = free_frames[--free_count];",
    "int which = --free_count % 2; frame = lists[which].head; lists[which].head = *(void **)frame;",
  ],
  [
    "kernel/frames.c",
    "free_frames[free_count++] = frame;",
    "int which = free_count++ % 2; *(void **)frame = lists[which].head; lists[which].head = frame;",
  ],
];
const FAULT = "stages/pipe/fault.c";

describe.skipIf(cannotBuildLab)("the frame model", { timeout: 120_000 }, () => {
  it("follows several free lists, and finds a leak among them", async () => {
    const leak: Edits = [
      ["kernel/sbrk.c", "    process->size += n;", "    if (n == 77) frame_alloc();\n    process->size += n;"],
    ];
    const programs = { lose: "int main(int argc, char *argv[]) { return !sbrk(77); }" };
    const { alarms, checks } = await explained({ edits: [...TWO_LISTS, ...leak], programs }, [
      "echo a | cat",
      "lose",
      "ls",
    ]);
    expect(checks.filter(({ skipped }) => skipped)).toEqual([]);
    expect(alarms).toEqual(["not-freed sys_sbrk"]);
  });

  it("blames a handler that makes a frame writable while it is shared", async () => {
    const edits: Edits = [["stages/full/kernel/private.c", "if (frame_is_shared(frame))", "if (false)"]];
    const { alarms } = await explained({ base: "full", edits }, ["cowtest"]);
    expect(alarms[0]).toBe("bad-mapping make_private");
  });

  it("blames the free of a shared frame, not a fork that counted it", async () => {
    const edits: Edits = [
      ["stages/full/kernel/private.c", "frame_free(frame);", "frame_free(frame);\nframe_free(frame);"],
    ];
    expect((await explained({ base: "full", edits }, ["cowtest"])).alarms[0]).toBe("use-after-free make_private");
  });

  it("blames a fork that gives the child a writable copy of a read-only page", async () => {
    const edits: Edits = [
      ["kernel/copyvm.c", "*entry & PTE_PERMISSIONS", "(*entry & PTE_USER) | PTE_WRITABLE"],
      [
        "kernel/sbrk.c",
        "    process->size += n;",
        "    if (n == 77) { *find_entry(process->directory, 0) &= ~PTE_WRITABLE; write_cr3(PHYSICAL(process->directory)); }\n    process->size += n;",
      ],
    ];
    const programs = { protect: "int main(int argc, char *argv[]) { sbrk(77); if (fork()) wait(); return 0; }" };
    expect((await explained({ edits, programs }, ["protect"])).alarms).toEqual(["bad-mapping copyvm"]);
  });

  it("blames a handler that maps over the guard page, not the program that ran into it", async () => {
    const edits: Edits = [[FAULT, " || (frame->error & FAULT_PROTECTION)", ""]];
    const { alarms } = await explained({ base: "pipe", edits }, ["recurse 1000"]);
    expect(alarms[0]).toBe("bad-mapping serve_page_fault");
  });
});

it("blames the handler that makes no copy, not the fork that protected the page", { timeout: 60_000 }, async () => {
  const { findings } = await explainTrace((await recordScenario("no-copy")).trace);
  expect(findings.find(({ kind }) => kind === "user-fault")?.cause?.function).toBe("make_private");
});

it("has no alarm for copy-on-write, threads and signals that are sound", { timeout: 120_000 }, async () => {
  const { findings } = await explainTrace((await recordScenario("full")).trace);
  expect(findings.filter(({ severity }) => severity !== "note")).toEqual([]);
});
