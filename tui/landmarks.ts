import type { Explanation } from "../analyzer/finding.js";
import type { Step } from "../emulator/core/types.js";

/** The three sites of a finding, in time order. Each one's key is also its mark on the timeline and in the story. */
export const LANDMARKS = [
  { name: "cause", key: "1" },
  { name: "access", key: "2" },
  { name: "symptom", key: "3" },
] as const;

export function storySteps({ findings }: Explanation): Step[] {
  return findings.flatMap(({ story }) => story.map(({ site }) => site.step));
}
