import type { Argv, CommandModule } from "yargs";
import type { TestArguments } from "../grading/run.js";
import { EXCLUDE_SOURCE_OPTION, JOBS_OPTION, parseShard, textOption, valueOption } from "../options.js";

const OPTIONS = {
  jobs: JOBS_OPTION,
  shard: valueOption("Take only part I of N of the submissions, as in 2/4", (text) => parseShard("--shard", text)),
  merge: {
    type: "string",
    array: true,
    requiresArg: true,
    describe: "Run nothing, and report what shards printed with --json",
  },
  output: {
    ...textOption("-o", "The folder for the traces of failures"),
    alias: "o",
    defaultDescription: ".faultline/tests",
  },
  "exclude-source": EXCLUDE_SOURCE_OPTION,
  json: { type: "boolean", describe: "Print a line of JSON for each submission" },
  csv: textOption("--csv", "Write the points to this file"),
  junit: textOption("--junit", "Write JUnit's XML to this file"),
  gradescope: textOption("--gradescope", "Write Gradescope's results.json, for one submission, to this file"),
} as const;

export const testCommand: CommandModule<object, TestArguments> = {
  command: "test <spec> [dirs..]",
  describe: "Grade built submissions by the tests in a YAML file",
  builder: (yargs: Argv<object>) =>
    yargs
      .positional("spec", { type: "string", demandOption: true, describe: "The YAML file" })
      .positional("dirs", { type: "string", array: true, describe: "The submissions' folders; by default this one" })
      .options(OPTIONS)
      .example("$0 test tests.yaml submissions/* --csv marks.csv", "Grade a class")
      .example("$0 test tests.yaml --merge shard-*.jsonl", "Join the results of shards"),
  handler: async (argv) => (await import("../grading/run.js")).runTests(argv),
};
