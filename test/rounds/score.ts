// Scores `explain` on the real bugs of labels.tsv: npm run build && npx tsx test/rounds/score.ts FOLDER [ROUND]
// FOLDER holds each case built at its commit as ID-bug, and at its sound commit as ID-sound. Traces are left beside them.
// JOBS in the environment is how many cases run at once.
import { execFile } from "node:child_process";
import { existsSync } from "node:fs";
import { join } from "node:path";
import { isRight, isSecondBug, readLabels } from "./labels.js";

const PROGRAM = new URL("../../dist/faultline.cjs", import.meta.url).pathname;
// A RISC-V kernel takes 430 million steps to boot, and its labs' tests billions.
const timeoutOf = (tree: string) => (existsSync(join(tree, "kernel", "kernel")) ? "300" : "30");

function run(...args: string[]) {
  return new Promise<{ status: unknown; stdout: string; stderr: string }>((resolve) =>
    execFile(process.execPath, [PROGRAM, ...args], { maxBuffer: 1e9 }, (error, stdout, stderr) =>
      resolve({ status: error ? error.code : 0, stdout, stderr }),
    ),
  );
}

async function findingsOn(tree: string, { commands, cpus }) {
  const typed = commands.flatMap((command: string) => ["-c", command]);
  const options = ["--cpus", cpus, "--timeout", timeoutOf(tree), "-o", `${tree}.db`, "--json"];
  const recorded = await run("record", tree, ...typed, ...options);
  if (recorded.status !== 0 && recorded.status !== 1) return console.error(recorded.stderr.trim());
  const { stdout, stderr } = await run("explain", `${tree}.db`, "--json");
  return stdout ? JSON.parse(stdout).findings : console.error(stderr.trim());
}

const [folder, round] = process.argv.slice(2);
if (!folder) throw new Error("name the folder of built trees");
const counts = { bugs: 0, right: 0, sound: 0, alarms: 0, secondBugs: 0 };

async function score(label) {
  const [first] = (await findingsOn(join(folder, `${label.id}-bug`), label)) ?? [];
  const cause = first?.cause ? `${first.cause.file}:${first.cause.line} ${first.cause.function}` : "no cause";
  const right = isRight(first?.cause, label);
  counts.bugs++;
  counts.right += Number(right);
  console.log(`${label.id} ${right ? "right" : "WRONG"}: ${first?.kind ?? "no finding"}, ${cause}`);

  const sound = join(folder, `${label.id}-sound`);
  if (!label.sound_commit || !existsSync(sound)) return;
  const findings = await findingsOn(sound, label);
  const grave = findings?.filter(({ severity }) => severity !== "note") ?? [{ summary: "it could not be run" }];
  const alarm = grave.find((finding) => !isSecondBug(finding, label));
  if (grave.some((finding) => isSecondBug(finding, label))) {
    counts.secondBugs++;
    console.log(`${label.id} second bug in the fixed kernel, in ${label.second_bug}`);
  }
  counts.sound++;
  counts.alarms += Number(alarm !== undefined);
  if (alarm) console.log(`${label.id} ALARM on the sound kernel: ${alarm.summary}`);
}

const waiting = readLabels().filter((each) => round === undefined || each.round === round);
await Promise.all(
  Array.from({ length: Number(process.env.JOBS ?? 1) }, async () => {
    for (let label = waiting.shift(); label; label = waiting.shift()) await score(label);
  }),
);
console.log(
  `${counts.right} of ${counts.bugs} right; alarms on ${counts.alarms} of ${counts.sound} sound kernels; second bugs in ${counts.secondBugs}`,
);
