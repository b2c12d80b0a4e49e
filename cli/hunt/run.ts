import { existsSync, mkdtempSync, renameSync, rmSync } from "node:fs";
import { BadInput } from "../../base/bad-input.js";
import { grouped } from "../../base/numbers.js";
import { causeOf } from "../../recorder/host/input-file.js";
import { protectImages } from "../../recorder/kernel/kernel-folder.js";
import { readProfile } from "../../recorder/kernel/profile-file.js";
import { listScenarios } from "../../recorder/kernel/scenarios.js";
import { TraceOutput } from "../../recorder/writer/trace-output.js";
import { splitCommands } from "../command-lines.js";
import { EXIT_FAILED } from "../exit-status.js";
import { Interruption } from "../interruption.js";
import { outcomeText } from "../outcome-text.js";
import { printJson, printLines, printWarning, shellWord } from "../print.js";
import { Progress } from "../progress.js";
import { defaultJobs } from "../runner-process.js";
import { withOutputPath } from "../trace-path.js";
import type { Attempt, Workload } from "./messages.js";
import type { HuntArguments } from "./options.js";
import { flagsOf, Plan } from "./plan.js";
import { type Failure, search } from "./search.js";
import { loadTarget, type Target } from "./target.js";

const DEFAULT_CPUS = [1, 2, 4];
const DEFAULT_RUNS = 100;

type Ending = "failure" | "runs" | "time" | "interrupted";

interface Hunt {
  ended: Ending;
  runs: number;
  failure: Failure | undefined;
  /** The source lines at which threads were seen to store with no common lock. */
  suspects: string[];
}

function targetOf({ dir, scenario, boot }: HuntArguments): Target {
  if (scenario !== undefined && dir !== undefined) throw new BadInput("give a folder or --scenario, not both");
  if (scenario !== undefined) return { scenario };
  const folder = dir ?? ".";
  return !existsSync(folder) && listScenarios().some(({ name }) => name === folder)
    ? { scenario: folder }
    : { folder, boot };
}

/** `record` takes no scenario, so for one it is a hunt of one run. */
function repeatCommand(target: Target, argv: HuntArguments, attempt: Attempt): string {
  const option = (flag: string, value: string | number | undefined): string[] => {
    if (value === undefined) return [];
    return String(value).startsWith("-") ? [`${flag === "-c" ? "--command" : flag}=${value}`] : [flag, String(value)];
  };
  const start =
    "folder" in target
      ? ["record", target.folder.replace(/^-/, "./-"), ...option("--boot", target.boot)]
      : ["hunt", "--scenario", target.scenario, "--runs", "1"];
  return [
    "faultline",
    ...start,
    ...splitCommands(argv.command ?? []).flatMap((command) => option("-c", command)),
    ...flagsOf(attempt),
    ...option("--expect", argv.expect),
    ...(argv.reject ?? []).flatMap((text) => option("--reject", text)),
    ...option("--timeout", argv.timeout),
    ...option("--profile", argv.profile),
    ...option("--prompt", argv.prompt),
    ...option("--max-steps", argv["max-steps"]),
    ...(argv.sources ? [] : ["--no-sources"]),
  ]
    .map(shellWord)
    .join(" ");
}

/** The runs are recorded in a folder beside `path`, so that keeping one is a rename. */
function scratchFolder(path: string): string {
  try {
    return mkdtempSync(`${path}.hunt-`);
  } catch (error) {
    throw new BadInput(`cannot write beside ${path}: ${causeOf(error)}`);
  }
}

async function huntInto(path: string, workload: Workload, argv: HuntArguments): Promise<Hunt> {
  const { cpus = DEFAULT_CPUS, seed = 0, time, jitter, preempt } = argv;
  const mostRuns = argv.runs ?? (time === undefined ? DEFAULT_RUNS : Number.POSITIVE_INFINITY);
  const jobs = argv.jobs ?? defaultJobs();
  const output = new TraceOutput(path);
  const progress = new Progress();
  const interruption = new Interruption();
  const stopper = new AbortController();
  interruption.signal.addEventListener("abort", () => stopper.abort("interrupted"));
  const timer = time === undefined ? undefined : setTimeout(() => stopper.abort("time"), time * 1000);
  let folder: string | undefined;
  try {
    folder = scratchFolder(path);
    const fixed = jitter || preempt || !argv.perturb ? { jitter, preempt } : undefined;
    const plan = new Plan({ cpuCounts: cpus, firstSeed: seed, most: mostRuns, fixed });
    const onRun = (runs: number): void => progress.update(`hunting: run ${grouped(runs)} is done`);
    const { runs, failure } = await search({ workload, plan, jobs, folder, signal: stopper.signal, onRun });
    const suspects = [
      ...new Set(plan.suspects.filter(({ isGrave }) => isGrave).map(({ lines }) => lines.join(" and "))),
    ];
    if (!failure) return { ended: stopper.signal.reason ?? "runs", runs, failure, suspects };
    renameSync(failure.result.trace, output.partialPath);
    failure.result.warnings.push(...output.publish());
    return { ended: "failure", runs, suspects, failure: { ...failure, result: { ...failure.result, trace: path } } };
  } finally {
    if (folder) rmSync(folder, { recursive: true, force: true });
    output.release();
    clearTimeout(timer);
    interruption.close();
    progress.clear();
  }
}

function linesOf({ ended, runs, failure, suspects }: Hunt, repeat: string | null): string[] {
  const count = `${grouped(runs)} ${runs === 1 ? "run" : "runs"}`;
  if (!failure) {
    const why = ended === "time" ? " The time is up." : ended === "interrupted" ? " The hunt was interrupted." : "";
    const races = suspects.map((lines) => `Threads store with no common lock at ${lines}.`);
    const advice =
      "If the guest reports a failure in its own words, give them to --reject. `faultline explain --races` shows the accesses in a trace.";
    return [`No failure in ${count}.${why}`, ...races, ...(races.length > 0 ? [advice] : [])];
  }
  const { cpus, seed, jitter, preempt, result } = failure;
  const how = preempt ? ", preempting at chosen instructions" : jitter ? ", with early timer interrupts" : "";
  const trace = shellWord(result.trace);
  return [
    `Found a failure in ${count}, with seed ${seed} on ${cpus} ${cpus === 1 ? "CPU" : "CPUs"}${how}.`,
    `Outcome: ${outcomeText(result.outcome, result.detail)}`,
    `Recorded ${grouped(result.steps)} steps in ${result.trace}`,
    `Repeat it: ${repeat}`,
    `Next: \`faultline explain ${trace}\` tells why, \`faultline replay ${trace}\` opens the debugger.`,
  ];
}

export async function runHunt(argv: HuntArguments): Promise<void> {
  const { output, expect, reject, timeout, prompt } = argv;
  const target = targetOf(argv);
  const { guest, sourceFolder, warnings, ...loaded } = loadTarget(target);
  if ("folder" in target && !argv.command) throw new BadInput("name the command to try, as in -c usertests");
  if (output !== undefined) protectImages(output, "folder" in target ? target.folder : ".");
  warnings.forEach(printWarning);
  const commands = argv.command ? splitCommands(argv.command) : loaded.commands;
  const maxSteps = argv["max-steps"];
  const workload = {
    guest,
    profile: argv.profile === undefined ? undefined : readProfile(argv.profile),
    commands,
    expect,
    reject,
    timeout,
    prompt,
    maxSteps,
    sourceFolder: argv.sources ? sourceFolder : undefined,
  };

  const hunt = await withOutputPath(output, (path) => huntInto(path, workload, argv));
  const { ended, runs, failure, suspects } = hunt;
  const repeat = failure ? repeatCommand(target, argv, failure) : null;
  failure?.result.warnings.forEach(printWarning);
  if (failure) process.exitCode = EXIT_FAILED;
  if (!argv.json) return printLines(linesOf(hunt, repeat));
  const { trace = null, outcome = null, steps = null, digest = null } = failure?.result ?? {};
  const { cpus = null, seed = null, jitter = null, preempt = null } = failure ?? {};
  printJson({
    found: failure !== undefined,
    ended,
    runs,
    trace,
    outcome,
    steps,
    digest,
    cpus,
    seed,
    jitter,
    preempt,
    repeat,
    suspects,
  });
}
