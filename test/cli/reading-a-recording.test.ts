import { existsSync, readdirSync, symlinkSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, it, onTestFinished, vi } from "vitest";
import { openDatabase } from "../../recorder/format/sqlite.js";
import { TraceDatabase } from "../../recorder/writer/trace-database.js";
import { TraceOutput } from "../../recorder/writer/trace-output.js";
import { Trace } from "../../replay/trace.js";
import { faultline } from "../support/cli.js";
import { scratchFolder } from "../support/recordings.js";
import { column, expectRefusal, labFolder, start } from "./folders.js";

const lab = labFolder("fixed");
const STEPS = "SELECT value FROM meta WHERE key = 'steps'";
const until = (holds: () => boolean) => vi.waitUntil(holds, { timeout: 60_000, interval: 2 });

async function endlessRecording() {
  const cwd = scratchFolder();
  const { child, done } = start(["record", lab, "-c", "churn 100000000", "-o", "t.db"], cwd);
  onTestFinished(() => void child.kill("SIGKILL"));
  const partial = join(cwd, "t.db.partial");
  await until(() => existsSync(`${partial}-shm`));
  return {
    cwd,
    partial,
    async commit() {
      const [steps] = column(partial, STEPS);
      await until(() => column(partial, STEPS)[0] > steps);
    },
    async expectWholeTrace() {
      child.kill("SIGINT");
      expect((await done).stdout).toContain("Outcome: interrupted");
      expect(readdirSync(cwd)).toEqual(["t.db"]);
      expect(column(join(cwd, "t.db"), "PRAGMA journal_mode")).toEqual(["delete"]);
    },
  };
}

describe("a recording in progress", () => {
  it("goes on, and ends whole, while a client keeps a read lock", async () => {
    const { cwd, partial, commit, expectWholeTrace } = await endlessRecording();
    const client = openDatabase(partial).exec("BEGIN");
    const seen = client.prepare(STEPS).pluck().get();
    await commit();
    await commit();
    await expectWholeTrace();
    expect(client.prepare(STEPS).pluck().get()).toBe(seen);
    client.close();
    expect(faultline(["verify", "t.db"], { cwd }).stdout).toContain("checks out");
  });

  it("is read by each command as it was at one moment", async () => {
    const { cwd, partial, commit, expectWholeTrace } = await endlessRecording();
    await commit();
    const trace = Trace.open(partial);
    await commit();
    expect(trace.get("SELECT max(step) AS step FROM checkpoints")).toEqual({ step: trace.steps });
    trace.close();
    const run = (...args: string[]) => start(args, cwd).done;
    expect((await run("verify", partial)).stdout).toContain("checks out");
    expect((await run("info", partial)).stdout).toContain("interrupted");
    expect((await run("sql", partial, "SELECT DISTINCT name FROM syscalls")).stdout).toContain("exec");
    expect(await run("replay", partial, "--at", "start", "-x", "stepi")).toMatchObject({ status: 0 });
    expectRefusal(await run("explain", "t.db"), "t.db is still being recorded", "t.db.partial");
    await expectWholeTrace();
    expectRefusal(await run("info", "t.db.partial"), "The finished recording is t.db");
  });

  it("is said to be so before its first commit", () => {
    const output = new TraceOutput(join(scratchFolder(), "t.db"));
    expectRefusal(faultline(["sql", output.partialPath, "SELECT 1"]), "is still being recorded");
    output.release();
  });
});

describe("the writer's database", () => {
  function writeTwoCommits(path: string) {
    const db = new TraceDatabase(path);
    for (const sql of ["CREATE TABLE t (n)", "INSERT INTO t VALUES (1)"]) {
      db.exec(sql);
      db.commit();
    }
    db.exec("INSERT INTO t VALUES (2)");
    db.close();
    return column(path, "SELECT n FROM t");
  }

  it("is not held up by a client that locked the file while it was empty", () => {
    const path = join(scratchFolder(), "t.db");
    writeFileSync(path, "");
    const client = openDatabase(path).exec("BEGIN; SELECT * FROM sqlite_schema");
    expect(writeTwoCommits(path)).toEqual([1]);
    client.close();
  });

  it("does without WAL mode where its shared memory cannot be had", () => {
    const path = join(scratchFolder(), "t.db");
    symlinkSync("no/such/folder", `${path}-shm`);
    expect(writeTwoCommits(path)).toEqual([1]);
    expect(readdirSync(join(path, ".."))).toEqual(["t.db"]);
  });
});
