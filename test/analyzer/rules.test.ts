import { describe, expect, it } from "vitest";
import { MISTAKE_DETECTORS } from "../../analyzer/detectors/index.js";
import { DIAGNOSERS } from "../../analyzer/diagnoses/index.js";
import type { RecordOptions } from "../../recorder/record.js";
import { buildLab, cannotBuildLab, type LabVariant } from "../support/lab.js";
import { recordFolder, recordScenario } from "../support/recordings.js";
import { LOCK_MISTAKES } from "./lock-mistakes.js";
import { explainTrace } from "./scoring.js";
import {
  BARE_PANIC,
  FORGOTTEN_PAGE,
  FULL_BITMAP,
  SHORT_FORK,
  STACK_BEYOND_THE_END,
  UNCHECKED_LENGTH,
  UNINHERITED_REGION,
} from "./variants.js";

/** For each rule, by the name that it is exported under: a run of the lab kernel that is explained otherwise without it. */
const NEEDED_BY: Record<
  string,
  [scenario: string, options?: Partial<RecordOptions>] | [LabVariant, commands: string[]]
> = {
  tripleFault: ["triple-fault"],
  repeatedFault: ["fault-loop"],
  cutShort: ["eager", { commands: ["crunch 100"], maxSteps: 5_000_000 }],
  unansweredInput: ["eager", { commands: ["cat"] }],
  failedTest: ["eager", { commands: ["echo hello"], expect: "goodbye" }],
  spinner: ["deadlock"],
  standstill: ["passed-over"],
  sleeper: ["lost-wakeup"],
  endlessLoop: ["endless-loop"],
  relock: ["relock"],
  promisedFault: ["echo"],
  unservedFault: ["no-copy"],
  userStackOverflow: ["stack-overflow"],
  unpromisedBreak: ["wrong-break"],
  softwareWalk: ["pipe"],
  lostRegion: UNINHERITED_REGION,
  leftPage: FORGOTTEN_PAGE,
  userFault: ["user-fault"],
  panicCondition: BARE_PANIC,
  uncopiedPage: SHORT_FORK,
  missingStack: STACK_BEYOND_THE_END,
  uncheckedArgument: UNCHECKED_LENGTH,
  kernelFault: ["kernel-fault"],
  interruptible: [LOCK_MISTAKES, ["sleep 8"]],
  heldLock: ["held-lock"],
  fullBitmap: FULL_BITMAP,
  fullPool: ["buffer-leak"],
  uncounted: ["unexplained"],
  unheld: ["stray-unlock"],

  misplacedSegment: ["bad-image"],
  kernelStack: ["kernel-stack-overflow"],
  nullEntry: ["null-entry"],
  failedCall: ["failed-call"],
  useAfterFree: ["use-after-free"],
  badMapping: ["bad-mapping"],
  staleTlb: ["stale-tlb"],
  strayAccess: ["wrong-argument", { reject: ["FAILED"] }],
  race: ["lost-update", { commands: ["tallytest 30000"] }],
  outOfMemory: ["out-of-memory"],
  dirtyPage: ["dirty-page"],
  notFreed: ["not-freed"],
  unfinishedJob: ["eager", { commands: ["sleep 9000 &"] }],
};

// A rule that a factory made has no name of its own.
const modules = import.meta.glob("../../analyzer/{diagnoses,detectors,x86}/**/*.ts", { eager: true });
const exported = Object.values(modules).flatMap((module) => Object.entries(module));
const nameOf = (rule) => exported.find(([, value]) => value === rule)?.[0] ?? rule.name;

const RULES = [DIAGNOSERS, MISTAKE_DETECTORS].flatMap((registry) =>
  registry.map((rule, index) => [nameOf(rule), registry as unknown[], index] as const),
);

async function firstFinding(trace: string) {
  const [finding] = (await explainTrace(trace)).findings;
  return finding && { kind: finding.kind, cause: finding.cause, story: finding.story };
}

describe("the analyser's rules", { timeout: 120_000 }, () => {
  it("each have a scenario", () => {
    expect(Object.keys(NEEDED_BY).sort()).toEqual(RULES.map(([name]) => name).sort());
  });

  it.for(RULES)("need %s for the first finding of its scenario", async ([name, registry, index], { skip }) => {
    const [kernel, how] = NEEDED_BY[name];
    if (typeof kernel !== "string" && cannotBuildLab) skip();
    const { trace } = await (typeof kernel === "string"
      ? recordScenario(kernel, how)
      : recordFolder(buildLab(kernel), how));
    const withRule = await firstFinding(trace);
    expect(withRule).toBeDefined();
    const [rule] = registry.splice(index, 1);
    try {
      expect(await firstFinding(trace)).not.toEqual(withRule);
    } finally {
      registry.splice(index, 0, rule);
    }
  });
});
