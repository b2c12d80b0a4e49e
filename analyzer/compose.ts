/** Builds findings out of sentences. */
import type { Finding, Sentence, Site } from "./finding.js";

type Outline = Pick<Finding, "kind" | "summary" | "pid" | "process"> &
  Partial<Pick<Finding, "severity" | "address" | "hint" | "count">>;

/** A text may begin with `nameOf`, whose "the code at" then needs a capital; a function's name keeps its case. */
export function say(role: Sentence["role"], site: Site, text: string): Sentence {
  return { role, text: text.replace(/^the /, "The "), site };
}

export function inTimeOrder(sentences: readonly (Sentence | undefined)[]): Sentence[] {
  return sentences.filter((sentence) => sentence !== undefined).sort((a, b) => a.site.step - b.site.step);
}

/** A finding whose three sites are those of the first sentences with these roles. It is an error unless it says otherwise. */
export function compose(outline: Outline, sentences: readonly (Sentence | undefined)[]): Finding {
  const { kind, severity = "error", summary, address = null, pid, process, hint = null, count = 1 } = outline;
  const [symptom, access, cause] = (["symptom", "access", "cause"] as const).map(
    (role) => sentences.find((sentence) => sentence?.role === role)?.site ?? null,
  );
  const story = inTimeOrder(sentences);
  return { kind, severity, summary, address, pid, process, hint, count, symptom, access, cause, story };
}

/** `a`, `a and b`, `a, b and c`. */
export function listed(items: readonly string[]): string {
  return items.length < 2 ? items.join("") : `${items.slice(0, -1).join(", ")} and ${items.at(-1)}`;
}

export function capitalised(text: string): string {
  return text.charAt(0).toUpperCase() + text.slice(1);
}
