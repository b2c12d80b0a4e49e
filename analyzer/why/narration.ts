/** A trail in sentences: only the places where the value changed hands. */
import type { MemoryUse } from "../../arch/dataflow.js";
import { hex } from "../../base/numbers.js";
import { ownSite } from "../blame/index.js";
import { capitalised, say } from "../compose.js";
import type { Inquiry } from "../detector.js";
import { slicerOf } from "../evidence/calls.js";
import { nameOfCall, nameOfProcess, variablePathIn } from "../evidence/names.js";
import { number } from "../evidence/values.js";
import type { Sentence, Site } from "../finding.js";
import { isSameLine, nameOf } from "../sites.js";
import { callAt } from "./calls.js";
import { placeOnDisk } from "./disk-bytes.js";
import { imageOf } from "./guards.js";
import { isStore, type Link, type Trail } from "./trail.js";

const MAX_SENTENCES = 7;

function nameOfPlace(inquiry: Inquiry, { at }: Link, { virtual }: MemoryUse): string {
  const image = imageOf(inquiry.shared(slicerOf), at);
  return variablePathIn(image?.debug, virtual).join("") || `the memory at ${hex(virtual)}`;
}

/** ", in argptr", if the step is inside a call that the site's line makes. */
function inside(site: Site): string {
  const depth = site.backtrace.findIndex((place) => place.pc === site.pc && place.function === site.function);
  return depth > 0 ? `, in ${nameOf(site.backtrace[depth - 1])}` : "";
}

function textOf(inquiry: Inquiry, link: Link, site: Site): string {
  const { trace } = inquiry;
  const { at, use } = link;
  const value = number(use);
  const call = at.mode === "kernel" ? callAt(trace, at) : undefined;
  const who = call && `${nameOfCall(call)} of ${nameOfProcess(trace, call.pid, at.step)}`;
  if (link.kind === "result") return `${nameOfCall(link.call)} returned ${value}.`;
  if (link.kind === "unwritten")
    return `This read ${value} from ${nameOfPlace(inquiry, link, link.use)}, where ${nameOfCall(link.call)} had written nothing.`;
  if (link.kind === "load") return `This read ${value} from ${nameOfPlace(inquiry, link, link.use)}${inside(site)}.`;
  if (link.kind === "guard") {
    const isFlags = use.kind === "register" && trace.arch.dataflow.flags.has(use.register);
    return `A test${isFlags ? "" : ` of the value ${value}`} decided the way here${inside(site)}.`;
  }
  if (link.kind === "outside") {
    const place = use.kind === "memory" && !at.trap ? placeOnDisk(inquiry.timeline, use) : undefined;
    return place
      ? `The value ${value} was read from the disk: it is at ${place}.`
      : `The value ${value} came from a device, or from the CPU.`;
  }
  if (isStore(link))
    return `${who ? `During ${who}, this` : "This"} stored ${value} in ${nameOfPlace(inquiry, link, link.use)}${inside(site)}.`;
  const verb = { constant: "is a constant", computed: "was computed", copy: "was passed on" }[link.kind];
  return `The value ${value} ${verb} here${inside(site)}.`;
}

export function sentenceOf(inquiry: Inquiry, role: Sentence["role"], link: Link, chosen?: Site): Sentence {
  const { history } = inquiry.shared(slicerOf);
  const site =
    chosen ?? ownSite(inquiry, link.kind === "result" ? { ...history.at(link.call.step), mode: "user" } : link.at);
  const text = textOf(inquiry, link, site);
  // The result is there only once the call has returned.
  if (link.kind !== "result") return say(role, site, capitalised(text));
  return say(role, { ...site, step: (link.call.return_step ?? link.at.step - 1) + 1 }, text);
}

/** The trail's crossings, its first guards and its end, without those on the line of a sentence that is told already. */
export function narrate(inquiry: Inquiry, trail: Trail, told: readonly Sentence[]): Sentence[] {
  const entry = trail.find(({ at }) => at.mode === "kernel");
  const end = trail.findLast(({ kind }) => kind !== "copy");
  const isCrossing = (link: Link, index: number): boolean =>
    link.kind === "result" ||
    link.kind === "unwritten" ||
    link.kind === "guard" ||
    (link.at.mode === "kernel" && link.kind === "load" && trail.slice(0, index).every(({ kind }) => kind !== "load")) ||
    (isStore(link) && (link === entry || link.at.mode === "kernel"));
  const links = [...trail.filter(isCrossing).slice(0, MAX_SENTENCES - 1), ...(end ? [end] : [])];
  const sentences = [...told];
  for (const link of new Set(links)) {
    const sentence = sentenceOf(inquiry, "then", link);
    const isNew =
      ["result", "outside"].includes(link.kind) || !sentences.some(({ site }) => isSameLine(site, sentence.site));
    if (isNew && !sentences.some(({ text }) => text === sentence.text)) sentences.push(sentence);
  }
  return sentences.slice(told.length);
}
