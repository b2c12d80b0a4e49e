/** What the checks see, gathered by root cause. The detectors turn it into findings. */
import type { Step } from "../../emulator/core/types.js";
import type { Act } from "./records.js";

/** One mistake, with the evidence of the first time that it showed. */
export interface Incident<Evidence> {
  evidence: Evidence;
  step: Step;
  count: number;
  /** The first process that it happened to and those that later failed, each with the first step at which it did. */
  victims: Map<number | undefined, Step>;
  /** Whether memory is corrupt from then on, so that anything may follow. */
  corrupts: boolean;
}

/** Shared by all checks: once memory is corrupt, nothing new that they see is a root cause. */
export class Integrity {
  isCorrupt = false;
}

/** Equal for acts of the same instruction in the same kind of work. */
export function originOfAct({ pc, visit }: Act): string {
  return `${pc} ${visit?.purpose}`;
}

export class IncidentLog<Evidence extends { reason: string }> {
  private readonly byCause = new Map<string, Incident<Evidence>>();

  /** `failing` has the pids of the run's failures. */
  constructor(
    private readonly integrity: Integrity,
    private readonly failing: ReadonlySet<number | undefined>,
  ) {}

  get all(): Incident<Evidence>[] {
    return [...this.byCause.values()];
  }

  /** `cause` is the act to blame. */
  add(evidence: Evidence, cause: Act, { corrupts = false, pid = cause.visit?.pid, count = 1 } = {}): void {
    const key = `${evidence.reason} ${originOfAct(cause)}`;
    let incident = this.byCause.get(key);
    if (!incident) {
      if (this.integrity.isCorrupt) return;
      incident = { evidence, step: cause.step, count: 0, victims: new Map(), corrupts };
      this.byCause.set(key, incident);
    }
    incident.count += count;
    const { victims } = incident;
    if (victims.size === 0 || (this.failing.has(pid) && !victims.has(pid))) victims.set(pid, cause.step);
    this.integrity.isCorrupt ||= corrupts;
  }
}
