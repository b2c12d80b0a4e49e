/** What the detectors of frame mistakes share: the sites worth naming, and the making of a finding from its story. */

import type { PhysicalAddress, Step, VirtualAddress } from "../../emulator/core/types.js";
import { LEVEL_TABLE } from "../../recorder/logs/table-log.js";
import type { Hit, WatchRange } from "../../replay/stop-condition.js";
import type { Detection, Detector, Failure, Inquiry } from "../detector.js";
import { sizeFieldOf } from "../evidence/promise.js";
import type { FindingKind, Sentence, Severity, Site } from "../finding.js";
import { inCaller, siteAt } from "../sites.js";
import type { Incident } from "./incidents.js";
import type { Act, Frame, Resumption } from "./records.js";
import { frameSurvey, type Survey } from "./survey.js";

/** A mistake in words. Its sentences may come in any order, and those that the evidence lacks are left undefined. */
export interface Account {
  summary: string;
  hint: string;
  address?: VirtualAddress;
  /** By default, the first process that it happened to. */
  pid?: number;
  severity?: Severity;
  sentences: (Sentence | undefined)[];
  /** By default, every later failure that corrupt memory could have caused, or none. */
  explains?: readonly Failure[];
  spoiled?: PhysicalAddress;
}

export function say(role: Sentence["role"], site: Site | undefined, text: string): Sentence | undefined {
  return site && { role, site, text };
}

export function pages(count: number): string {
  return count === 1 ? "1 page" : `${count} pages`;
}

/** The same moment, named after the innermost of its functions that `anchor` is inside too. */
export function alongside(site: Site, anchor: Site | undefined): Site {
  return inCaller(
    site,
    Math.max(
      site.backtrace.findIndex((place) => anchor?.backtrace.some((other) => other.function === place.function)),
      0,
    ),
  );
}

/** A store to an entry. A routine that mapped the first program has proved itself, so its caller is named instead. */
export function storeSite({ trace, timeline }: Inquiry, { step, pc }: Pick<Act, "step" | "pc">): Site {
  const proved = trace.get(
    `SELECT 1 FROM pte_writes WHERE step < (SELECT step FROM traps WHERE mode = 'user' ORDER BY step LIMIT 1)
     AND pc = ? AND level = ${LEVEL_TABLE} AND old_value = 0 LIMIT 1`,
    pc,
  );
  return proved ? inCaller(siteAt(timeline, step)) : siteAt(timeline, step);
}

export class Narrator {
  constructor(
    readonly inquiry: Inquiry,
    readonly survey: Survey,
  ) {}

  at(step: Step): Site {
    return siteAt(this.inquiry.timeline, step);
  }

  /** The call of the allocator that an act is part of, or with `further` a call that led to that one. */
  call({ step }: Pick<Act, "step">, further = 0): Site {
    const site = this.at(step);
    const depth = site.backtrace.findIndex(({ pc }) => pc !== site.pc);
    return inCaller(site, Math.max(depth, 0) + further);
  }

  allocation({ allocated }: Frame): Site | undefined {
    return allocated && this.call(allocated);
  }

  store(act: Act): Site {
    return storeSite(this.inquiry, act);
  }

  /** The latest access to a physical range in the steps from `from` up to `to`. */
  async lastAccess(range: Omit<WatchRange, "space">, from: Step, to: Step): Promise<Hit | undefined> {
    const { inquiry } = this;
    inquiry.timeline.seek(to);
    const options = { ...inquiry.searching("looking for an earlier access"), limit: from };
    const result = await inquiry.timeline.runBackward({ watches: [{ ...range, space: "physical" }] }, options);
    inquiry.checkCancelled();
    return result.kind === "hit" ? result.hit : undefined;
  }

  /** The store that gave a process the size with which it returned. */
  async resizing({ record, step, visit }: Resumption): Promise<Site | undefined> {
    const { trace, timeline } = this.inquiry;
    const field = sizeFieldOf(trace, timeline.view(), record);
    const hit = field && (await this.lastAccess({ ...field, on: "write" }, visit?.step ?? 0, step));
    return hit && this.at(hit.step);
  }

  /** The failures of the processes that an incident happened to, after it did. */
  failuresOf({ victims }: Incident<unknown>): Failure[] {
    return this.inquiry.failures.filter(({ pid, kind, step }) => {
      const since = victims.get(pid ?? undefined);
      // A kill is dated by its trap, and the mistake may be in that trap's own handler.
      return since !== undefined && (kind === "kill" || step >= since);
    });
  }

  detection(kind: FindingKind, incident: Incident<unknown>, account: Account): Detection {
    const { summary, hint, address = null, severity = "error", spoiled } = account;
    const story = account.sentences.filter((told) => told !== undefined).sort((a, b) => a.site.step - b.site.step);
    const siteOf = (role: Sentence["role"]): Site | undefined => story.find((told) => told.role === role)?.site;
    const explains = account.explains ?? (incident.corrupts ? this.aftermathOf(incident) : []);
    const [pid = null] = account.pid === undefined ? incident.victims.keys() : [account.pid];
    const last = story[story.length - 1].site;
    const process = pid === null ? null : (this.inquiry.trace.processAt(pid, last.step)?.program ?? null);
    return {
      kind,
      severity,
      summary,
      address,
      pid,
      process,
      hint,
      count: incident.count,
      symptom: siteOf("symptom") ?? last,
      access: siteOf("access") ?? last,
      cause: siteOf("cause") ?? story[0].site,
      story,
      explains,
      spoiledFrames: spoiled === undefined ? [] : [spoiled],
    };
  }

  private aftermathOf(incident: Incident<unknown>): Failure[] {
    const own = this.failuresOf(incident);
    const isKernelWide = ({ kind }: Failure): boolean => !["kill", "limit", "failed", "waiting"].includes(kind);
    return this.inquiry.failures.filter(
      (failure) => own.includes(failure) || (failure.step >= incident.step && isKernelWide(failure)),
    );
  }
}

/** A detector that tells each of the survey's incidents of one kind. `tell` may find that one does not hold up. */
export function frameDetector<Evidence>(
  kind: FindingKind,
  incidentsOf: (survey: Survey) => readonly Incident<Evidence>[],
  tell: (narrator: Narrator, incident: Incident<Evidence>) => Promise<Account | undefined> | Account,
): Detector {
  return async (inquiry) => {
    const survey = await frameSurvey(inquiry);
    if (!survey) return [];
    const narrator = new Narrator(inquiry, survey);
    const detections: Detection[] = [];
    for (const incident of incidentsOf(survey)) {
      const account = await tell(narrator, incident);
      if (account) detections.push(narrator.detection(kind, incident, account));
    }
    return detections;
  };
}
