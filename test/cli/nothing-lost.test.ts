import { spawnSync } from "node:child_process";
import { existsSync, readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { setTimeout } from "node:timers/promises";
import { describe, expect, it, vi } from "vitest";
import { recordAndDiagnose } from "../../cli/diagnosed-recording.js";
import { loadKernelFolder } from "../../recorder/kernel/kernel-folder.js";
import { MAX_CONSOLE_BYTES } from "../../recorder/operator/operator.js";
import { record } from "../../recorder/record.js";
import { Timeline } from "../../replay/timeline.js";
import { Trace } from "../../replay/trace.js";
import { verify } from "../../replay/verify.js";
import { FAULTLINE, faultline } from "../support/cli.js";
import { scratchFolder } from "../support/recordings.js";
import { missing } from "../support/tools.js";
import { bareFolder, code, column, folderWith, labFolder, labFolderWithProgram, seeded, start } from "./folders.js";

vi.mock("../../analyzer/explain.js", () => ({
  explain: () => Promise.reject(new Error("the analyser broke")),
}));

const ENDLESS = ["-c", "churn 100000000"];
const lab = labFolder("fixed");

async function until(holds: () => boolean) {
  await vi.waitUntil(holds, { timeout: 120_000, interval: 2 });
}

/** The log appears once the first commit is in the file. */
const hasCommitted = (path: string) => existsSync(`${path}-wal`);

/** Opens a trace and moves to both of its ends. */
function travel(path: string) {
  const trace = Trace.open(path);
  const timeline = new Timeline(trace);
  timeline.seek(trace.steps);
  expect(timeline.step).toBe(trace.steps);
  return trace;
}

describe("a recording that is cut short", () => {
  it.each(["SIGINT", "SIGTERM"])("is finished on %s", async (signal) => {
    const cwd = scratchFolder();
    const { child, output, done } = start(["record", lab, ...ENDLESS, "-o", "t.db"], cwd);
    await until(() => output.stdout.includes("churn"));
    child.kill(signal);
    expect(await done).toMatchObject({ status: 1, stdout: expect.stringContaining("Outcome: interrupted") });
    expect(readdirSync(cwd)).toEqual(["t.db"]);
    expect(faultline(["verify", "t.db"], { cwd }).stdout).toContain("checks out");
  });

  it("leaves the old trace, and a partial one that opens, when killed at any of 50 moments", async () => {
    const random = seeded(6);
    const delays = Array.from({ length: 50 }, () => random(250));
    const killAfter = async (delay: number) => {
      const cwd = folderWith({ "t.db": "the old trace" });
      const partial = join(cwd, "t.db.partial");
      const { child, done } = start(["record", lab, ...ENDLESS, "--no-sources", "-o", "t.db"], cwd);
      await until(() => hasCommitted(partial));
      await setTimeout(delay);
      child.kill("SIGKILL");
      await done;
      expect(readFileSync(join(cwd, "t.db"), "utf8")).toBe("the old trace");
      return partial;
    };
    const partials: string[] = [];
    const lane = async () => {
      while (delays.length > 0) partials.push(await killAfter(delays.pop()));
    };
    await Promise.all([lane(), lane()]);
    const traces = partials.map(travel);
    expect(traces.map(({ outcome }) => outcome)).toEqual(new Array(50).fill("interrupted"));
    const longest = traces.reduce((a, b) => (b.steps > a.steps ? b : a));
    expect((await verify(longest)).problems).toEqual([]);
    for (const trace of traces) trace.close();

    const cwd = join(longest.path, "..");
    expect(faultline(["record", lab, "-o", "t.db"], { cwd }).status).toBe(0);
    expect(readdirSync(cwd)).toEqual(["t.db", "t.db.kept"]);
  }, 1_200_000);

  it.skipIf(missing("bash"))("keeps its last commit when the file can grow no more", () => {
    const cwd = folderWith({ "t.db": "the old trace" });
    const command = [process.execPath, FAULTLINE, "record", lab, ...ENDLESS, "-o", "t.db"];
    const { status, stderr } = spawnSync("bash", ["-c", 'ulimit -f 3000; exec "$@"', "-", ...command], {
      cwd,
      encoding: "utf8",
    });
    expect(stderr).toMatch(/^faultline: cannot write t\.db\.partial: .*\n$/m);
    expect(status).toBe(2);
    expect(readFileSync(join(cwd, "t.db"), "utf8")).toBe("the old trace");
    const trace = travel(join(cwd, "t.db.partial"));
    expect(trace.outcome).toBe("interrupted");
    expect(trace.console().toString()).toContain("$ churn");
  });

  it("is kept when the analyser fails", async () => {
    const output = join(scratchFolder(), "t.db");
    const { warnings } = await recordAndDiagnose({ guest: loadKernelFolder(bareFolder(code("fa f4"))), output });
    expect(warnings).toEqual([expect.stringContaining("the analyser broke")]);
    expect(travel(output).outcome).toBe("panic");
  });
});

describe("parallel recordings", () => {
  it("get a number each", async () => {
    const cwd = scratchFolder();
    const words = ["a", "b", "c", "d"];
    const runs = await Promise.all(
      words.map((word) => start(["record", lab, "-c", `echo ${word}`, "--json"], cwd).done),
    );
    const traces = runs.map(({ stdout }) => JSON.parse(stdout).trace);
    expect(traces.toSorted()).toEqual([1, 2, 3, 4].map((number) => join(".faultline", `${number}.db`)));
    for (const [index, trace] of traces.entries())
      expect(column(join(cwd, trace), "SELECT text FROM console")).toContain(`${words[index]}\n`);
  });

  it.each([
    ["make the last to finish the newest", []],
    ["with one -o leave the last to finish, whole", ["-o", "t.db"]],
  ])("%s", async (_, output) => {
    const cwd = scratchFolder();
    const first = start(["record", lab, ...ENDLESS, ...output], cwd);
    try {
      await until(() => first.output.stdout.includes("churn"));
      // It stands still, with its files open, for the whole of the second recording.
      first.child.kill("SIGSTOP");
      expect((await start(["record", lab, "-c", "ls", ...output], cwd).done).status).toBe(0);
    } finally {
      first.child.kill("SIGINT");
      first.child.kill("SIGCONT");
    }
    await first.done;
    const trace = output.slice(1);
    expect(JSON.parse(faultline(["info", ...trace, "--json"], { cwd }).stdout).commands).toEqual([ENDLESS[1]]);
    expect(faultline(["verify", ...trace], { cwd }).status).toBe(0);
  });
});

describe("a guest that runs wild", () => {
  function recordWild(cwd: string, args: string[]) {
    const result = JSON.parse(faultline(["record", "--json", "-o", "t.db", ...args], { cwd }).stdout);
    return { ...result, trace: travel(join(cwd, "t.db")) };
  }

  it("is stopped when it floods the console", () => {
    const { outcome, trace } = recordWild(bareFolder(code("ba f8030000 b0 41 ee eb fd")), []);
    expect(outcome).toBe("limit");
    expect(trace.console().length).toBe(MAX_CONSOLE_BYTES);
  });

  it("is stopped at the limit of steps when it forks without end", () => {
    const forkForEver = code("b8 02000000 cd 80 eb f7");
    const { outcome, trace } = recordWild(labFolderWithProgram(forkForEver), ["-c", "extra", "--max-steps", "2e7"]);
    expect(outcome).toBe("limit");
    expect(trace.all("SELECT result FROM syscalls WHERE name = 'fork' AND result > 0").length).toBeGreaterThan(8);
  });

  it("leaves a trace that verifies when it runs random bytes", async () => {
    const random = seeded(9);
    for (let round = 0; round < 12; round++) {
      const bytes = Array.from({ length: 256 }, () => random(256));
      const [folder, commands] = round % 4 === 0 ? [labFolderWithProgram(bytes), ["extra"]] : [bareFolder(bytes), []];
      const output = join(folder, "t.db");
      await record({ guest: loadKernelFolder(folder), commands, output, maxSteps: 2e6 });
      expect((await verify(travel(output))).problems, `round ${round}`).toEqual([]);
    }
  });
});
