import { spawnSync } from "node:child_process";
import { chmodSync, cpSync, readFileSync, writeFileSync } from "node:fs";
import { delimiter, join } from "node:path";
import { describe, expect, it } from "vitest";
import { FAULTLINE, faultline } from "../support/cli.js";
import { buildLab, cannotBuildLab } from "../support/lab.js";
import { scratchFolder } from "../support/recordings.js";
import { folderWith } from "./folders.js";

const PASS = 'printf("ALL TESTS PASSED\\n");';
const lazytest = (body: string) => ({ lazytest: `int main(int argc, char *argv[])\n{\n${body}\nreturn 0;\n}` });
const FORK_WITH_A_HOLE = `sbrk(8192); if (fork() == 0) exit(); wait(); ${PASS}`;

/** The scenario to start from, the test program, and then the script's status, the outcome and the first finding. */
const CLASS = {
  sound: ["fixed", FORK_WITH_A_HOLE, 0, "ok", undefined],
  panics: ["pipe", FORK_WITH_A_HOLE, 1, "panic", "unmapped-access"],
  fails: ["fixed", `printf("test 1 FAILED\\n"); ${PASS}`, 1, "failed", "wrong-result"],
  loops: ["fixed", `for (unsigned i = 0, n = 0; i < 10; n++) {} ${PASS}`, 1, "limit", "endless-loop"],
  deadlocks: ["deadlock", `sleep(0); sleep(5); ${PASS}`, 1, "hang", "deadlock"],
  "sleeps long": ["fixed", `sleep(4000); ${PASS}`, 0, "ok", undefined],
};

describe.skipIf(cannotBuildLab)("the grading script of docs/courses.md", () => {
  it("gets a class of six right", () => {
    const page = readFileSync(new URL("../../docs/courses.md", import.meta.url), "utf8");
    const script = /```sh\n(mkdir -p results.*?)```/s.exec(page)[1];
    const folder = folderWith({ "bin/faultline": `#!/bin/sh\nexec "${process.execPath}" "${FAULTLINE}" "$@"\n` });
    chmodSync(join(folder, "bin/faultline"), 0o755);
    for (const [name, [base, body]] of Object.entries(CLASS)) {
      const options = { recursive: true, preserveTimestamps: true };
      cpSync(buildLab({ base, programs: lazytest(body) }), join(folder, "submissions", name), options);
    }
    const env = { ...process.env, PATH: join(folder, "bin") + delimiter + process.env.PATH };
    const { stdout } = spawnSync("sh", ["-c", script], { cwd: folder, env, encoding: "utf8" });

    for (const [name, [, , status, outcome, kind]] of Object.entries(CLASS)) {
      expect(stdout.split("\n")).toContain(`${name} ${status}`);
      const explanation = JSON.parse(readFileSync(join(folder, "results", `${name}.json`), "utf8"));
      expect([name, explanation.outcome, explanation.findings[0]?.kind]).toEqual([name, outcome, kind]);
    }
  }, 400_000);
});

describe("a verdict", () => {
  it("is the same when a hunt's command repeats its run", () => {
    const cwd = scratchFolder();
    const args = ["hunt", "--scenario", "fixed", "-c", "echo hi", "--expect", "PASSED", "--json"];
    const found = JSON.parse(faultline(args, { cwd }).stdout);
    expect(found).toMatchObject({ found: true, outcome: "failed" });
    const again = faultline(
      [
        ...found.repeat
          .replace("'echo hi'", "echo\thi")
          .split(" ")
          .slice(1)
          .map((word) => word.replace("\t", " ")),
        "--json",
      ],
      { cwd },
    );
    expect(JSON.parse(again.stdout)).toMatchObject({ outcome: "failed", digest: found.digest });
    expect(faultline(["explain"], { cwd }).status).toBe(1);
  });

  it("names its trace, and a newer one that is unfinished", () => {
    const cwd = scratchFolder();
    faultline(["demo", "fixed"], { cwd });
    writeFileSync(join(cwd, ".faultline", "2.db.partial"), "");
    const { trace, warnings } = JSON.parse(faultline(["explain", "--json"], { cwd }).stdout);
    expect(trace).toBe(join(".faultline", "1.db"));
    expect(warnings).toEqual([expect.stringMatching(/newer recording is unfinished.*2\.db\.partial/)]);
    expect(faultline(["explain"], { cwd }).stdout).toMatch(/^trace +\.faultline.1\.db\nwarning /m);
    expect(faultline(["info"], { cwd }).stderr).toContain("2.db.partial");
    expect(faultline(["explain", "1"], { cwd }).stdout).not.toContain("unfinished");
  });

  it.each(["0", "-1", "soon"])("refuses --timeout %s", (value) => {
    expect(faultline(["record", `--timeout=${value}`, "-c", "ls"])).toMatchObject({
      status: 2,
      stderr: expect.stringContaining("--timeout takes a number of seconds"),
    });
  });
});
