import { beforeAll, describe, expect, it } from "vitest";
import { buildLab, cannotBuildLab } from "../support/lab.js";
import { recordFolder, recordScenario } from "../support/recordings.js";
import { LOCK_MISTAKES } from "./lock-mistakes.js";
import { explainTrace } from "./scoring.js";

const firstFinding = async ({ trace }) => (await explainTrace(trace)).findings[0];
const words = ({ story }) => story.map(({ text }) => text).join(" ");

describe.skipIf(cannotBuildLab)("the ledger of pairs", { timeout: 120_000 }, () => {
  let folder: string;
  beforeAll(() => {
    folder = buildLab(LOCK_MISTAKES);
  }, 120_000);

  it.each([
    ["a call that takes the caller's lock", [1], "deadlock", "wakes_under_lock", "wakes_under_lock → wake → spin_lock"],
    ["a helper that rightly runs under the lock", [18], "deadlock", "counts_locked", "counts_locked called wake"],
    ["a loop that comes round with the lock", [2], "deadlock", "comes_round", "came round to this line again"],
    ["a wait on a lock that is not held", [3], "lock-misuse", "blocks_without_lock", "block_on → spin_unlock"],
    ["a callee that releases its caller's lock", [4], "lock-misuse", "gives_up", "gave up spare_lock"],
    ["a write outside a transaction", [0, 5], "lock-misuse", "skips_journal", "without holding journal_lock"],
    ["a ticket lock that outlives its call", [6, 6], "deadlock", "keeps_ticket", "with the lock still held"],
    ["a spin lock that outlives its call", [7], "deadlock", "keeps_lock", "with the lock still held"],
    ["interrupts turned on under a lock", [8], "lock-misuse", "enables", "while the CPU held spare_lock"],
    ["a call that needs interrupts off", [9], "lock-misuse", "forgets_to_disable", "needs_quiet with interrupts on"],
    ["an interrupt whose handler wants the lock", [10], "deadlock", "opens_window", "turned interrupts on"],
    ["a busy flag that was not set", [11, 12], "lock-misuse", "skips_flag", "slots[0].flags was 6"],
    ["an end without a beginning", [13, 14, 13], "lock-misuse", "ends_twice", "operations fell to -1"],
    ["whoever is handed a slot and drops it", [15, 16, 16, 16, 16, 16], "leak", "loses_slots", "took 4 of the 4"],
  ])("blames %s", async (_, mistakes, kind, culprit, text) => {
    const commands = mistakes.map((number) => `sleep ${number}`);
    const finding = await firstFinding(await recordFolder(folder, commands));
    expect(finding).toMatchObject({ kind, cause: { function: culprit } });
    expect(words(finding)).toContain(text);
  });

  it("blames the order of taking that is not an interrupt's", async () => {
    const finding = await firstFinding(await recordFolder(folder, Array(3).fill("sleep 17 | sleep 17"), { cpus: 2 }));
    expect(finding).toMatchObject({ kind: "deadlock", cause: { function: "reads_clock" } });
    expect(finding.summary).toContain("each holds one of process_lock and clock_lock");
  });

  it("blames the code that gets the scheduler's lock from another stack and keeps it", async () => {
    const keeps = 'static void first_run(void)\n{\n    __asm__ volatile("nop");';
    const edit = ["kernel/scheduler.c", "static void first_run(void)\n{\n    spin_unlock(&process_lock);", keeps];
    const finding = await firstFinding(await recordFolder(buildLab({ base: "relock", edits: [edit] }), ["echo hi"]));
    expect(finding).toMatchObject({ kind: "deadlock", cause: { function: "first_run" } });
  });

  it("calls a pool too small if its slots are rightly held", async () => {
    const edit = ["stages/full/kernel/cache.c", "(MAX_PROCESSES + JOURNAL_CAPACITY)", "2"];
    const finding = await firstFinding(await recordFolder(buildLab({ base: "full", edits: [edit] }), ["filetest"]));
    expect(finding).toMatchObject({ kind: "exhausted", cause: null });
    expect(finding.summary).toContain("All 2 slots of buffers");
  });
});

it.each([
  ["buffer-leak", "sys_checksum"],
  ["stray-unlock", "sys_fork"],
])("puts the cause of %s in %s, not in the routines that it calls", { timeout: 120_000 }, async (name, culprit) => {
  expect((await firstFinding(await recordScenario(name))).cause.function).toBe(culprit);
});
