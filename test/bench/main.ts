/** `npm run bench`. Results go to standard output, and progress to standard error. */
import { mkdtempSync, rmSync } from "node:fs";
import { cpus, tmpdir } from "node:os";
import { join } from "node:path";
import yargs from "yargs";
import { Bench, PEER_NAMES } from "./bench.js";
import { findKernel, KERNEL_NAMES } from "./kernels.js";
import { Section } from "./report.js";
import { DIGESTS } from "./workloads/digests.js";
import { EXPLAINING } from "./workloads/explaining.js";
import { RECORDING } from "./workloads/recording.js";
import { REPLAYING } from "./workloads/replaying.js";
import { RISCV } from "./workloads/riscv.js";

const WORKLOADS = [...RECORDING, ...REPLAYING, ...EXPLAINING, ...DIGESTS, ...RISCV];
const EXIT_BAD_INPUT = 2;
const EXIT_INTERRUPTED = 130;

const listing = WORKLOADS.map(({ name, description, on, onRequest }) => {
  const remarks = [...on, ...(onRequest ? ["only when named"] : [])];
  return `  ${name.padEnd(24)}${description} (${remarks.join(", ")})`;
});

const options = yargs(process.argv.slice(2))
  .usage(`npm run bench -- [WORKLOAD]... [options]\n\nWorkloads:\n${listing.join("\n")}`)
  .parserConfiguration({ "greedy-arrays": false })
  .options({
    runs: { type: "number", default: 3, describe: "Rounds of each workload" },
    kernel: { type: "string", array: true, choices: KERNEL_NAMES, describe: "Only this kernel; repeat it for more" },
    without: { type: "string", array: true, choices: PEER_NAMES, describe: "Leave a peer out; repeat it for more" },
    patience: { type: "number", default: 300, describe: "Seconds for which to retry QEMU when it stalls in reverse" },
    quick: { type: "boolean", default: false, describe: "The smallest sizes, to see that it all runs" },
    json: { type: "boolean", default: false, describe: "Print every sample as JSON; use `npm run -s`" },
  })
  .check(({ _: names, runs, patience }) => {
    const unknown = names.find((given) => !WORKLOADS.some(({ name }) => name === given));
    if (unknown !== undefined) return `there is no workload "${unknown}". --help lists them.`;
    if (!Number.isInteger(runs) || runs < 1) return "--runs takes a whole number, from 1";
    return patience >= 0 || "--patience takes a number of seconds";
  })
  .strictOptions()
  .version(false)
  .wrap(null)
  .fail((message) => {
    console.error(`bench: ${message}`);
    process.exit(EXIT_BAD_INPUT);
  })
  .parseSync();

const scratch = mkdtempSync(join(tmpdir(), "faultline-bench-"));
process.on("exit", () => rmSync(scratch, { recursive: true, force: true }));
for (const signal of ["SIGINT", "SIGTERM"]) process.on(signal, () => process.exit(EXIT_INTERRUPTED));

const { runs, quick, json, without = [], patience } = options;
const bench = new Bench({ runs, quick, without, patienceSeconds: patience, scratch });
const host = { cpu: cpus()[0]?.model, cores: cpus().length, node: process.version };
if (!json) console.log(`${host.cores} x ${host.cpu}, Node ${host.node}. Medians, then the range of the rounds.\n`);

const kernels = (options.kernel ?? KERNEL_NAMES).flatMap((name) => {
  const kernel = findKernel(name, scratch);
  if (typeof kernel !== "string") return kernel;
  console.error(`Skipped ${name}: ${kernel}.`);
  return [];
});
const chosen = WORKLOADS.filter(({ name, onRequest }) =>
  options._.length > 0 ? options._.includes(name) : !onRequest,
);

const sections: Section[] = [];
for (const workload of chosen) {
  const suited = kernels.filter(({ family }) => workload.on.includes(family));
  if (suited.length === 0) console.error(`Skipped ${workload.name}: it runs on ${workload.on.join(" and ")} only.`);
  for (const kernel of suited) {
    console.error(`Running ${workload.name} on ${kernel.name}`);
    const section = new Section(workload.name, kernel.name);
    try {
      await workload.run(bench, kernel, section);
    } catch (error) {
      section.error = (error as Error).message;
      process.exitCode = 1;
    }
    sections.push(section);
    if (!json) console.log(section.text());
  }
}

const targets = sections.flatMap(({ checks }) => checks).filter(({ level }) => level === "target");
const tally = ["met", "missed", "not measured"].map((word) => {
  return `${targets.filter(({ verdict }) => verdict === word).length} ${word}`;
});
const failed = sections.filter(({ error }) => error !== undefined).length;
const summary = `Targets: ${tally.join(", ")}.${failed > 0 ? ` Workloads that failed: ${failed}.` : ""}`;
console.log(json ? JSON.stringify({ host, runs, quick, sections }, null, 2) : summary);
