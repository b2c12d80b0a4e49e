import { BadInput } from "../base/bad-input.js";
import type { Step } from "../emulator/core/types.js";
import { valueOption, wholeNumber } from "./options.js";

const NAMED_MOMENTS = ["start", "end", "cause", "access", "symptom"] as const;

export type Moment = (typeof NAMED_MOMENTS)[number] | Step;

function parseMoment(text: string): Moment {
  const named = NAMED_MOMENTS.find((name) => name === text);
  if (named || /^\d/.test(text)) return named ?? wholeNumber("--at", text, 0);
  throw new BadInput(`--at takes ${NAMED_MOMENTS.join(", ")} or a step, not "${text}"`);
}

export const AT_OPTION = {
  ...valueOption(`Where to start: ${NAMED_MOMENTS.join(", ")} or a step`, parseMoment),
  defaultDescription: "the failure, or the start",
} as const;
