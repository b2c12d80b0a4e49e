import { spawn, spawnSync } from "node:child_process";
import { once } from "node:events";
import { existsSync, readdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, it, vi } from "vitest";
import { flagsOf, Plan } from "../../cli/hunt/plan.js";
import { loadScenario } from "../../recorder/kernel/scenarios.js";
import { Timeline } from "../../replay/timeline.js";
import { Trace } from "../../replay/trace.js";
import { FAULTLINE, faultline } from "../support/cli.js";
import { buildLab, cannotBuildLab } from "../support/lab.js";
import { COUNTING_THREADS, ONE_INSTRUCTION } from "../support/races.js";
import { scratchFolder } from "../support/recordings.js";

function hunt(args: string[], cwd = scratchFolder()) {
  const { status, stdout } = faultline(["hunt", "--json", ...args], { cwd });
  return { status, cwd, ...JSON.parse(stdout) };
}

it("tries each seed with each count, and one undisturbed CPU only once", () => {
  const tried = (cpuCounts: number[], most: number) =>
    [...new Plan({ cpuCounts, firstSeed: 5, most, fixed: {} }).attempts()].map(({ cpus, seed }) => `${cpus}/${seed}`);
  expect(tried([1, 2, 4], 6)).toEqual(["1/5", "2/5", "4/5", "2/6", "4/6", "2/7"]);
  expect(tried([1], 100)).toEqual(["1/5"]);
});

it("varies the timer on one CPU, and preempts where it has come to suspect a race", () => {
  const plan = new Plan({ cpuCounts: [1], firstSeed: 0, most: 100 });
  const attempts = plan.attempts();
  const next = () => flagsOf(attempts.next().value).join(" ");
  expect([next(), next()]).toEqual(["--cpus 1 --seed 0", "--cpus 1 --seed 1 --jitter 100000"]);
  expect(next()).toBe("--cpus 1 --seed 2 --jitter 20000");
  plan.learn([{ isGrave: true, lines: [], points: [0x10, 0x12] }]);
  expect(next()).toBe("--cpus 1 --seed 3 --preempt 0x10,0x12");
});

it.skipIf(cannotBuildLab).each([
  ["by splitting an instruction between CPUs", ONE_INSTRUCTION, "tallytest 500", "2", "sys_tally"],
  ["between threads on one CPU", COUNTING_THREADS, "counttest none", "1", "add"],
])("finds a race %s, repeats it, and explains it", { timeout: 120_000 }, (_, variant, command, cpus, faulty) => {
  const cwd = buildLab(variant);
  const options = ["-c", command, "--cpus", cpus, "--jobs", "1", "--reject", "FAILED"];
  expect(hunt([...options, "--runs", "3", "--no-perturb"], cwd)).toMatchObject({ found: false });
  const found = hunt([...options, "--runs", "4"], cwd);
  expect(found).toMatchObject({
    outcome: "failed",
    preempt: expect.any(Array),
    suspects: [expect.stringContaining(".c:")],
  });
  const repeat = found.repeat.replace("faultline", '"$0" "$1"');
  const again = spawnSync("sh", ["-c", `${repeat} --json`, process.execPath, FAULTLINE], { cwd, encoding: "utf8" });
  expect(JSON.parse(again.stdout).digest).toBe(found.digest);
  const [first] = JSON.parse(faultline(["explain", found.trace, "--json"], { cwd }).stdout).findings;
  expect(first).toMatchObject({ kind: "race", severity: "error", cause: { function: faulty } });
});

it("finds the missing lock, keeps that trace alone, and prints a command that repeats it", () => {
  const cwd = scratchFolder();
  const scenario = loadScenario("race");
  writeFileSync(join(cwd, "kernel"), scenario?.kernel ?? "");
  writeFileSync(join(cwd, "fs.img"), scenario?.disk ?? "");
  const found = hunt(["-c", "contend 1000", "--cpus", "2", "--no-perturb"], cwd);
  expect(found).toMatchObject({ status: 1, found: true, outcome: "panic", cpus: 2 });
  expect(readdirSync(join(cwd, ".faultline")).sort()).toEqual([".gitignore", "1.db"]);
  expect(found.repeat).toBe(`faultline record . -c 'contend 1000' --cpus 2 --seed ${found.seed}`);
  const again = faultline(["record", ".", "-c", "contend 1000", "--cpus", "2", "--seed", `${found.seed}`, "--json"], {
    cwd,
  });
  expect(JSON.parse(again.stdout).digest).toBe(found.digest);

  const trace = Trace.open(join(cwd, found.trace));
  const { machine } = new Timeline(trace);
  let screen = "";
  machine.listeners.add({ serialOutput: (byte) => (screen += String.fromCharCode(byte)) });
  machine.run(trace.steps);
  trace.close();
  expect(screen).toMatch(/panic: frame_(alloc|free): frame is already/);
});

it("exits 0 and leaves an existing file alone when nothing fails", () => {
  const cwd = scratchFolder();
  writeFileSync(join(cwd, "out.db"), "mine");
  const result = hunt(["fixed", "-c", "echo hi", "--expect", "hi", "--runs", "3", "-o", "out.db"], cwd);
  expect(result).toMatchObject({ status: 0, found: false, ended: "runs", runs: 3, trace: null });
  expect(readdirSync(cwd)).toEqual(["out.db"]);
  expect(readFileSync(join(cwd, "out.db"), "utf8")).toBe("mine");
});

it("counts a run that never shows the expected text as a failure", () => {
  const result = hunt(["--scenario", "fixed", "-c", "ls", "--expect", "PASSED", "--cpus", "1"]);
  expect(result).toMatchObject({ status: 1, outcome: "failed" });
  expect(existsSync(join(result.cwd, result.trace))).toBe(true);
});

it("gives up when the time is over", () => {
  const result = hunt(["fixed", "-c", "crunch 100000000", "--time", "1", "--jobs", "1", "-o", "out.db"]);
  expect(result).toMatchObject({ status: 0, ended: "time" });
  expect(readdirSync(result.cwd)).toEqual([]);
});

it("ends cleanly on Ctrl-C", async () => {
  const cwd = scratchFolder();
  const args = ["hunt", "fixed", "-c", "crunch 100000000", "--jobs", "1", "-o", "out.db"];
  const child = spawn(process.execPath, [FAULTLINE, ...args], { cwd, timeout: 120_000 });
  const printed = child.stdout.toArray();
  await vi.waitUntil(() => readdirSync(cwd, { recursive: true }).some((name) => name.includes("0.db")), 60_000);
  child.kill("SIGINT");
  expect(await once(child, "close")).toEqual([0, null]);
  expect((await printed).join("")).toBe("No failure in 0 runs. The hunt was interrupted.\n");
  expect(readdirSync(cwd)).toEqual([]);
});

it.each([
  [["fixed", "--cpus", "2,9"], "--cpus takes a whole number from 1 to 8"],
  [["fixed", "--jitter", "5"], "--jitter takes a whole number from 10000"],
  [["fixed", "--preempt", "0x10,main"], '--preempt takes a whole number of at least 0, not "main"'],
  [["--scenario", "nope"], 'there is no scenario "nope"'],
  [["fixed", "-o", "absent/out.db"], "cannot write absent/out.db"],
])("refuses %j", (args, message) => {
  const { status, stderr } = faultline(["hunt", ...args], { cwd: scratchFolder() });
  expect([status, stderr]).toEqual([2, expect.stringContaining(message)]);
});
