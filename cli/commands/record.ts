import { isatty } from "node:tty";
import type { ArgumentsCamelCase, Argv, CommandModule, InferredOptionTypes } from "yargs";
import { BadInput } from "../../base/bad-input.js";
import { MAX_CPUS } from "../../emulator/core/types.js";
import { MAX_STEPS } from "../../recorder/format/schema.js";
import type { StepRange } from "../../recorder/recording.js";
import { sourcePatterns } from "../../recorder/sources/patterns.js";
import { EXIT_FAILED, exitOncePrinted } from "../exit-status.js";
import {
  EXCLUDE_SOURCE_OPTION,
  JITTER_OPTION,
  JSON_OPTION,
  MAX_SEED,
  MEMORY_OPTION,
  numberOption,
  OUTPUT_OPTION,
  PREEMPT_OPTION,
  PROFILE_OPTION,
  parseBoot,
  REJECT_OPTION,
  TIMEOUT_OPTION,
  textOption,
  valueOption,
  wholeNumber,
} from "../options.js";

const STANDARD_INPUT = 0;

function parseRange(text: string): StepRange {
  if (text === "all") return { from: 0, to: Number.MAX_SAFE_INTEGER };
  const ends = text.split("..");
  if (ends.length !== 2) throw new BadInput(`--instructions takes "all" or FROM..TO, not "${text}"`);
  const [from, last] = ends.map((end) => wholeNumber("each end of --instructions", end, 0));
  if (last < from) throw new BadInput(`--instructions ${text} ends before it starts`);
  return { from, to: last + 1 };
}

const FOLDER = { name: "dir", default: "." } as const;
const OPTIONS = {
  command: {
    alias: "c",
    type: "string",
    requiresArg: true,
    describe: "Type this line when the guest waits for input; repeat it for more",
    coerce: (given: string | string[]): string[] => [given].flat().map(String),
  },
  file: { ...textOption("--file", "Type this file's lines, after those of -c"), alias: "f" },
  output: OUTPUT_OPTION,
  cpus: { ...numberOption("--cpus", `How many CPUs, 1 to ${MAX_CPUS}`, 1, MAX_CPUS), defaultDescription: "1" },
  seed: { ...numberOption("--seed", "Decides how the CPUs take turns", 0, MAX_SEED), defaultDescription: "0" },
  memory: MEMORY_OPTION,
  jitter: JITTER_OPTION,
  preempt: PREEMPT_OPTION,
  expect: textOption("--expect", "End as ok when the guest prints this text, and as failed if it never does"),
  reject: REJECT_OPTION,
  timeout: TIMEOUT_OPTION,
  profile: PROFILE_OPTION,
  prompt: { ...textOption("--prompt", "The shell's prompt"), defaultDescription: '"$ "' },
  "max-steps": numberOption("--max-steps", "End as limit after this many steps", 1, MAX_STEPS),
  instructions: valueOption('Store more instructions: "all", or the steps FROM..TO', parseRange),
  boot: valueOption('Start from the "kernel" file, or from the "disk" xv6.img', parseBoot),
  sources: { type: "boolean", default: true, describe: "Embed the sources; --no-sources leaves them out" },
  "exclude-source": EXCLUDE_SOURCE_OPTION,
  translate: { type: "boolean", default: true, describe: "Translate hot code; --no-translate only interprets" },
  json: JSON_OPTION,
} as const;

type RecordArguments = InferredOptionTypes<typeof OPTIONS> & { dir: string };

async function run(argv: ArgumentsCamelCase<RecordArguments>): Promise<void> {
  const { dir, command, output, json, cpus, seed, expect, reject, timeout, prompt, maxSteps, instructions, translate } =
    argv;
  const { WriterQueue } = await import("../../recorder/writer/writer-queue.js");
  const writer = await WriterQueue.open();
  const { recordAttended, report } = await import("../attended-recording.js");
  const { readCommands, splitCommands } = await import("../command-lines.js");
  const { protectImages, readKernelFolder } = await import("../../recorder/kernel/kernel-folder.js");
  const { guest, warnings } = readKernelFolder(dir, argv.boot);
  const { readProfile } = await import("../../recorder/kernel/profile-file.js");
  const profile = argv.profile === undefined ? undefined : readProfile(argv.profile);
  if (output !== undefined) protectImages(output, dir);

  const live = !command && !argv.file && isatty(STANDARD_INPUT);
  const file = argv.file ?? (command || live ? undefined : "-");
  const commands = [...splitCommands(command ?? []), ...(file ? await readCommands(file) : [])];
  const sourceFolder = argv.sources ? dir : undefined;
  const options = {
    writer,
    guest,
    profile,
    commands,
    sourceFolder,
    excludedSources: await sourcePatterns(argv.excludeSource),
    cpus,
    seed,
    memory: argv.memory,
    jitter: argv.jitter,
    preempt: argv.preempt,
    expect,
    reject,
    timeout,
    prompt,
    maxSteps,
    instructions,
    translate,
  };
  const result = await recordAttended(options, { output, json, live, warnings });
  report(result, { output, json });
  if (result.outcome !== "ok") process.exitCode = EXIT_FAILED;
  exitOncePrinted();
}

export const recordCommand: CommandModule<object, RecordArguments> = {
  command: "record [dir]",
  describe: "Run a built xv6 and record everything it does",
  builder: (yargs: Argv<object>) =>
    yargs
      .positional(FOLDER.name, {
        type: "string",
        default: FOLDER.default,
        describe: "The folder with fs.img, and kernel or kernel/kernel",
      })
      .options(OPTIONS)
      .example("$0 record -c 'cat README | grep the'", "Record one command")
      .example("$0 record xv6 --cpus 2 -c ls -o ls.db", "Another folder, on two CPUs")
      .example("$0 record", "Type yourself; Ctrl-A x ends the run"),
  handler: run,
};
