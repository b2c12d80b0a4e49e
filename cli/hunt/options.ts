import type { InferredOptionTypes } from "yargs";
import { MAX_CPUS } from "../../emulator/core/types.js";
import {
  JITTER_OPTION,
  JOBS_OPTION,
  JSON_OPTION,
  MAX_SECONDS,
  MAX_SEED,
  numberOption,
  OUTPUT_OPTION,
  PREEMPT_OPTION,
  PROFILE_OPTION,
  REJECT_OPTION,
  TIMEOUT_OPTION,
  textOption,
  valueOption,
  wholeNumber,
} from "../options.js";

function parseCounts(text: string): number[] {
  return [...new Set(text.split(",").map((count) => wholeNumber("--cpus", count, 1, MAX_CPUS)))];
}

export const OPTIONS = {
  command: {
    alias: "c",
    type: "string",
    array: true,
    nargs: 1,
    describe: "Type this at the prompt; repeat it for more",
  },
  scenario: textOption("--scenario", "Hunt in this scenario of the lab kernel, not in a folder"),
  cpus: { ...valueOption("The CPU counts to try, with commas", parseCounts), defaultDescription: "1,2,4" },
  seed: { ...numberOption("--seed", "The first seed to try", 0, MAX_SEED), defaultDescription: "0" },
  perturb: {
    type: "boolean",
    default: true,
    describe: "Vary timers and preempt at suspected races; --no-perturb varies only seeds and CPU counts",
  },
  jitter: { ...JITTER_OPTION, describe: "As in record, for every run" },
  preempt: { ...PREEMPT_OPTION, describe: "As in record, for every run" },
  runs: { ...numberOption("--runs", "Give up after this many runs", 1), defaultDescription: "100, without --time" },
  time: numberOption("--time", "Give up after this many seconds", 1, MAX_SECONDS),
  jobs: JOBS_OPTION,
  expect: textOption("--expect", "A run is ok when the guest prints this text, and fails if it never does"),
  reject: REJECT_OPTION,
  timeout: TIMEOUT_OPTION,
  profile: PROFILE_OPTION,
  output: OUTPUT_OPTION,
  prompt: textOption("--prompt", "As in record"),
  "max-steps": numberOption("--max-steps", "A run fails if it reaches this many steps", 1),
  boot: { choices: ["kernel", "disk"], describe: "As in record" },
  sources: { type: "boolean", default: true, describe: "As in record" },
  json: JSON_OPTION,
} as const;

export type HuntArguments = InferredOptionTypes<typeof OPTIONS> & { dir: string | undefined };
