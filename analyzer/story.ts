/** An explanation in words, for a terminal. All text from the guest or the trace is made inert here. */
import type { Step } from "../emulator/core/types.js";
import { inertLine } from "../replay/inert-text.js";
import type { Trace } from "../replay/trace.js";
import { listed } from "./compose.js";
import type { Explanation, Finding, Sentence, Site } from "./finding.js";
import { chainedSite, depthOf, isSameLine, lineOf, MAX_CHAINED_FRAMES } from "./sites.js";

const DEFAULT_WIDTH = 80;
const LABEL_WIDTH = 9;
const MAX_CHAIN_LINES = 2;
const MIN_TEXT_WIDTH = 10;

export interface StoryLine {
  text: string;
  /** `place` lines name a source line, and the `text` lines after one say what happened there. */
  style: "headline" | "summary" | "place" | "text" | "hint" | "blank";
  /** Where to go for this line. */
  step?: Step;
  role?: Sentence["role"];
}

type Sources = Pick<Trace, "source">;

const BLANK: StoryLine = { text: "", style: "blank" };

function wrap(text: string, width: number): string[] {
  const room = Math.max(width, MIN_TEXT_WIDTH);
  const lines: string[] = [];
  for (const word of text.split(" ").flatMap((long) => long.match(new RegExp(`.{1,${room}}`, "gu")) ?? [])) {
    const last = lines.length - 1;
    if (last >= 0 && lines[last].length + 1 + word.length <= room) lines[last] += ` ${word}`;
    else lines.push(word);
  }
  return lines;
}

function labelled(label: string, text: string, width: number): string[] {
  return wrap(inertLine(text), width - LABEL_WIDTH).map(
    (line, index) => (index === 0 ? label : "").padEnd(LABEL_WIDTH) + line,
  );
}

function clipped(text: string, width: number): string {
  return text.length <= width ? text : `${[...text].slice(0, Math.max(width - 3, 0)).join("")}...`;
}

function sourceOf({ file, line }: Site, sources: Sources): string {
  const text = file === null || line === null ? undefined : sources.source(file)?.[line - 1];
  return inertLine(text?.trim().replace(/\s+/g, " ") ?? "");
}

/** From the site's function outward, without the entry code of traps, and as far as fits in a few lines. */
function chainLines(site: Site, width: number): string[] {
  const calls = site.backtrace
    .slice(depthOf(site))
    .filter((place) => place.function !== null && !/\.s$/i.test(place.file ?? ""))
    .map((place) => (place.arguments ? `${place.function}(${place.arguments})` : place.function));
  const linesOf = (count: number): string[] =>
    labelled("stack", [...calls.slice(0, count), ...(count < calls.length ? ["..."] : [])].join(" < "), width);
  let count = Math.min(calls.length, MAX_CHAINED_FRAMES);
  while (count > 2 && linesOf(count).length > MAX_CHAIN_LINES) count--;
  return count < 2 ? [] : linesOf(count);
}

function sentenceLines(finding: Finding, sources: Sources, width: number): StoryLine[] {
  const { story } = finding;
  const chained = chainedSite(finding);
  const chainAfter = story.findIndex(({ site }) => site.step === chained?.step && isSameLine(site, chained));
  const rows = story.map(({ site }) => [inertLine(lineOf(site)), inertLine(site.function ?? "")]);
  const columns = [0, 1].map((column) => Math.max(...rows.map((row) => row[column].length)));
  return story.flatMap(({ role, text, site }, index) => {
    const [line, name] = rows[index];
    const source = sourceOf(site, sources);
    const place = `${role.padEnd(LABEL_WIDTH)}${line.padEnd(columns[0])}  ${name.padEnd(columns[1])}  `;
    const fits = width - place.length >= source.length;
    const heading = fits ? [place + source] : [place, `${" ".repeat(LABEL_WIDTH + 2)}${source}`];
    const at = { step: site.step, role };
    return [
      ...heading
        .map((row) => clipped(row.trimEnd(), width))
        .filter((row) => row !== "")
        .map((row): StoryLine => ({ text: row, style: "place", ...at })),
      ...[...labelled("", text, width), ...(chained && index === chainAfter ? chainLines(chained, width) : [])].map(
        (row): StoryLine => ({ text: row, style: "text", ...at }),
      ),
    ];
  });
}

function findingLines(finding: Finding, sources: Sources, width: number): StoryLine[] {
  const { severity, kind, summary, count, hint } = finding;
  const step = (finding.access ?? finding.cause ?? finding.symptom)?.step;
  const title = `${kind}: ${summary}${count > 1 ? ` (${count} times)` : ""}`;
  return [
    ...labelled(inertLine(severity), title, width).map((text): StoryLine => ({ text, style: "summary", step })),
    ...sentenceLines(finding, sources, width),
    ...labelled("hint", hint ?? "", width).map((text): StoryLine => ({ text, style: "hint" })),
  ];
}

function headlineLines({ headline, findings: [first] }: Explanation, width: number): StoryLine[] {
  const lines = wrap(inertLine(headline), width);
  if (first?.symptom && first.pid !== null) {
    const who = inertLine(`pid ${first.pid}${first.process === null ? "" : ` (${first.process})`}`);
    const beside = (lines.at(-1)?.length ?? width) + 2 + who.length <= width ? (lines.pop() as string) : "";
    lines.push(clipped(beside + who.padStart(width - beside.length), width));
  }
  return lines.map((text) => ({ text, style: "headline", step: first?.symptom?.step }));
}

/** Which trace was read, and whatever limits the trust that the findings deserve. */
function provisoLines({ trace, warnings, checks, findings }: Explanation, width: number): StoryLine[] {
  const namesWith = (reason: string | null): string =>
    listed(checks.filter(({ skipped }) => skipped === reason).map(({ name }) => name));
  const reasons = new Set(checks.flatMap(({ skipped }) => skipped ?? []));
  const isClean = findings.every(({ severity }) => severity === "note");
  return [
    // A path stays in one piece, to be copied.
    "trace".padEnd(LABEL_WIDTH) + inertLine(trace),
    ...warnings.flatMap((warning) => labelled("warning", warning, width)),
    ...[...reasons].flatMap((reason) => labelled("skipped", `${namesWith(reason)}: ${reason}`, width)),
    ...(isClean ? labelled("checked", namesWith(null), width) : []),
  ].map((text) => ({ text, style: "hint" }));
}

/** The story of every finding, the most relevant first, in lines of at most `width` characters. */
export function storyLines(explanation: Explanation, sources: Sources, width = DEFAULT_WIDTH): StoryLine[] {
  const stories = explanation.findings.flatMap((finding) => [BLANK, ...findingLines(finding, sources, width)]);
  const provisos = provisoLines(explanation, width);
  return [
    ...headlineLines(explanation, width),
    ...(stories.length > 0
      ? [...stories, BLANK, ...provisos]
      : [...provisos, { text: "No findings.", style: "text" } as const]),
  ];
}

export function storyText(explanation: Explanation, sources: Sources, width = DEFAULT_WIDTH): string {
  return storyLines(explanation, sources, width)
    .map(({ text }) => `${text}\n`)
    .join("");
}
