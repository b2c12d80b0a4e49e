/** Runs the model and all its checks once, for the six detectors that read the results. */
import type { Step, VirtualAddress } from "../../emulator/core/types.js";
import { FRAME_CHECKS, POOL_CHECKS } from "../checks.js";
import type { Inquiry } from "../detector.js";
import { ContentsCheck, type SuspectPage } from "./checks/contents.js";
import { ExhaustionCheck, type ExhaustionEvidence } from "./checks/exhaustion.js";
import { LeakCheck, type LeakEvidence } from "./checks/leaks.js";
import { LifetimeCheck, type LifetimeEvidence, type RaceEvidence } from "./checks/lifetimes.js";
import { MappingCheck, type MappingEvidence } from "./checks/mappings.js";
import { SharingCheck } from "./checks/sharing.js";
import { TranslationCheck, type TranslationEvidence } from "./checks/translations.js";
import { type Incident, IncidentLog, Integrity } from "./incidents.js";
import { KernelMemory } from "./kernel-memory.js";
import { FramePass } from "./pass.js";

export interface Survey {
  /** The first trap from user mode. What came before is booting. */
  start: Step;
  mappings: Incident<MappingEvidence>[];
  lifetimes: Incident<LifetimeEvidence | RaceEvidence>[];
  translations: Incident<TranslationEvidence>[];
  exhaustion: Incident<ExhaustionEvidence>[];
  leaks: Incident<LeakEvidence>[];
  suspects: Incident<SuspectPage[]>[];
  /** How many frames were free after booting. */
  capacity: number;
  /** Whether most of them had leaked by the end, which is then why memory ran out. */
  isDrained: boolean;
  /** Whether an instruction belongs to a function that takes frames from the pool, or gives them to it. */
  isTaker(pc: VirtualAddress): boolean;
  isGiver(pc: VirtualAddress): boolean;
}

async function surveyFrames(inquiry: Inquiry): Promise<Survey | undefined> {
  const { trace, scope, failures } = inquiry;
  const memory = KernelMemory.of(trace);
  const start = trace.get<{ step: Step }>("SELECT step FROM traps WHERE mode = 'user' ORDER BY step LIMIT 1")?.step;
  if (start === undefined) inquiry.skip(FRAME_CHECKS, "no program ever ran");
  if (!memory) inquiry.skip(FRAME_CHECKS, "the kernel does not lie above its programs, as the model of frames needs");
  if (!memory || !trace.kernel.layout || start === undefined) return undefined;
  if (trace.meta.digest === undefined) {
    inquiry.skip(FRAME_CHECKS, "the recording was not finished, so its page-table writes are incomplete");
    return undefined;
  }
  if (scope === "failure" && failures.length === 0) return undefined;

  const pass = new FramePass(inquiry, memory, start);
  const integrity = new Integrity();
  const failing = new Set(failures.map(({ pid }) => pid ?? undefined));
  const mappings = new IncidentLog<MappingEvidence>(integrity, failing);
  const lifetimes = new IncidentLog<LifetimeEvidence | RaceEvidence>(integrity, failing);
  const translations = new IncidentLog<TranslationEvidence>(integrity, failing);
  const exhaustion = new IncidentLog<ExhaustionEvidence>(integrity, failing);
  const leaks = new IncidentLog<LeakEvidence>(integrity, failing);
  const contents = new ContentsCheck(pass, integrity);
  const leakCheck = new LeakCheck(pass, leaks);
  // Where one event offends twice, the earlier check has the better explanation.
  pass.model.checks.push(
    new ExhaustionCheck(pass, exhaustion),
    new LifetimeCheck(pass, lifetimes),
    new MappingCheck(pass, mappings),
    new SharingCheck(pass, mappings),
    new TranslationCheck(pass, translations),
    contents,
    leakCheck,
  );
  if (!pass.pool) inquiry.skip(POOL_CHECKS, "the allocator's list of free frames was not found");
  await pass.run();
  if (pass.isLost)
    inquiry.skip(
      FRAME_CHECKS,
      `they stop at step ${inquiry.timeline.step}, where the allocator could no longer be followed`,
    );

  return {
    start,
    mappings: mappings.all,
    lifetimes: lifetimes.all,
    translations: translations.all,
    exhaustion: exhaustion.all,
    leaks: leaks.all,
    suspects: [...contents.groups.values()],
    capacity: pass.model.capacity,
    isDrained: leakCheck.isDrained,
    isTaker: (pc) => pass.takers.has(memory.functionAt(pc)),
    isGiver: (pc) => pass.givers.has(memory.functionAt(pc)),
  };
}

/** Undefined for a kernel that the model does not fit, and when there is nothing to look for. */
export function frameSurvey(inquiry: Inquiry): Promise<Survey | undefined> {
  return inquiry.shared(surveyFrames);
}
