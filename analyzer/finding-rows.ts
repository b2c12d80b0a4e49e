/** Findings to and from the `findings` table, where sites and the story are JSON. */
import type { Cell } from "../recorder/format/schema.js";
import type { Trace } from "../replay/trace.js";
import type { Explanation, Finding, Sentence, Site, SourcePlace } from "./finding.js";
import { headlineOf } from "./headline.js";

/** In the order of the table's columns. */
export function findingRows(findings: readonly Finding[]): Cell[][] {
  const cells = (site: Site | null): Cell[] =>
    site ? [JSON.stringify(site), site.step, site.function, site.file, site.line] : [null, null, null, null, null];
  return findings.map(({ kind, severity, summary, address, pid, process, hint, count, story, ...sites }, index) => [
    ...[index + 1, kind, severity, summary, address, pid, process, hint, count],
    ...[sites.symptom, sites.access, sites.cause].flatMap(cells),
    JSON.stringify(story),
  ]);
}

// A stranger's trace can hold anything, so each value is forced to its type.

function text(value: unknown): string | null {
  return value == null ? null : String(value);
}

function integer(value: unknown): number | null {
  return Number.isSafeInteger(value) ? (value as number) : null;
}

function placeFrom(place: SourcePlace): SourcePlace {
  return {
    pc: integer(place.pc) ?? 0,
    function: text(place.function),
    file: text(place.file),
    line: integer(place.line),
  };
}

function siteFrom(site: Site): Site {
  return { step: integer(site.step) ?? 0, ...placeFrom(site), backtrace: site.backtrace.map(placeFrom) };
}

function findingFrom(row: Record<string, Cell>): Finding {
  const site = (cell: Cell): Site | null => (cell === null ? null : siteFrom(JSON.parse(String(cell))));
  const story: Sentence[] = JSON.parse(String(row.story));
  return {
    kind: String(row.kind) as Finding["kind"],
    severity: String(row.severity) as Finding["severity"],
    summary: String(row.summary),
    address: integer(row.address),
    pid: integer(row.pid),
    process: text(row.process),
    hint: text(row.hint),
    count: integer(row.count) ?? 1,
    symptom: site(row.symptom),
    access: site(row.access),
    cause: site(row.cause),
    story: story.map((sentence) => ({
      role: (["cause", "branch", "access", "symptom"] as const).find((role) => role === sentence.role) ?? "then",
      text: String(sentence.text),
      site: siteFrom(sentence.site),
    })),
  };
}

/** What was found when the trace was recorded, without replaying anything. */
export function storedExplanation(trace: Trace): Explanation {
  const rows = trace.all<Record<string, Cell>>("SELECT * FROM findings ORDER BY id");
  const findings = trace.guard("its findings", () => rows.map(findingFrom));
  const headline = text(trace.meta.headline) ?? headlineOf(trace, findings);
  return { trace: trace.path, outcome: trace.outcome, headline, findings, warnings: [...trace.warnings], checks: [] };
}
