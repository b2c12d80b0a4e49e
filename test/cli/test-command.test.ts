import { spawnSync } from "node:child_process";
import { existsSync, readdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { beforeAll, describe, expect, it } from "vitest";
import { csvOf, junitOf } from "../../cli/grading/formats.js";
import { foldersOf } from "../../cli/grading/shards.js";
import { readSpec } from "../../cli/grading/spec.js";
import { sourcePatterns } from "../../recorder/sources/patterns.js";
import { faultline } from "../support/cli.js";
import { column, expectRefusal, folderWith, labFolder, start } from "./folders.js";

const SPEC = `
tests:
  - name: echo
    commands: [echo one, echo two]
    expect: [one, two]
    points: 0.1
  - name: pipe & "grep"
    commands: cat README | grep the
    seeds: 2
    points: 0.2
`;
const specFile = (text: string) => join(folderWith({ "tests.yaml": text }), "tests.yaml");
const linesOf = (text: string) =>
  text
    .trimEnd()
    .split("\n")
    .map((line) => JSON.parse(line));
/** Python's parsers are not ours, so they say whether a file follows its specification. */
const python = (code: string, input: string) =>
  JSON.parse(spawnSync("python3", ["-c", `import sys, json\n${code}`], { input, encoding: "utf8" }).stdout);
const hasPython = process.env.FAULTLINE_REQUIRE_TOOLS || spawnSync("python3", ["-V"]).status === 0;

describe("a class", () => {
  const NAMES = ["ada", "bob", "cy", "dee", "eve"];
  let cwd: string;
  let run: ReturnType<typeof faultline>;
  let results: ReturnType<typeof linesOf>;
  beforeAll(() => {
    cwd = folderWith({ "tests.yaml": SPEC, "eve/kernel": "not a kernel", "eve/fs.img": "" });
    for (const [index, scenario] of ["fixed", "pipe", "pipe", "echo"].entries())
      labFolder(scenario, join(cwd, NAMES[index]));
    const files = ["--csv", "marks.csv", "--junit", "junit.xml", "--exclude-source", "cat.c"];
    run = faultline(["test", "tests.yaml", ...NAMES, "--json", ...files], { cwd });
    results = linesOf(run.stdout);
    writeFileSync(join(cwd, "all.jsonl"), run.stdout);
  }, 200_000);

  it("gets a line for each submission, in order, and a damaged one harms no other", () => {
    expect(run.status).toBe(1);
    expect(
      results.map(({ submission, passed, points, tests }) => [
        submission,
        passed,
        points,
        tests.map((test) => test.outcome),
      ]),
    ).toEqual([
      ["ada", true, 0.3, ["ok", "ok"]],
      ["bob", false, 0.1, ["ok", "panic"]],
      ["cy", false, 0.1, ["ok", "panic"]],
      ["dee", false, 0, ["killed", "killed"]],
      ["eve", false, 0, [null, null]],
    ]);
    expect(results[0].tests[1].seed).toBe(1);
    expect(results[4].tests[0].reason).toMatch(/not run: .*kernel/);
  });

  it("keeps the cause and the trace of each failure, without the hidden source, and nothing else", () => {
    const { cause, trace } = results[1].tests[1];
    expect(cause).toMatchObject({ kind: "unmapped-access", function: "sys_sbrk" });
    const files = column(join(cwd, trace), "SELECT file FROM sources").join();
    expect(files).toContain("grep.c");
    expect(files).not.toContain("cat.c");
    const kept = readdirSync(join(cwd, ".faultline/tests"), { recursive: true }).map((name) =>
      join(".faultline/tests", name),
    );
    expect(kept.filter((name) => name.includes("running"))).toEqual([]);
    expect(kept.filter((name) => name.endsWith(".db")).sort()).toEqual(
      results.flatMap(({ tests }) => tests.flatMap((test) => test.trace ?? [])).sort(),
    );
  });

  it("is summed up by cause, from the merged lines of its shards", () => {
    const lines = run.stdout.trimEnd().split("\n");
    folderWith({ "1.jsonl": lines.slice(3).join("\r\n"), "2.jsonl": `${lines.slice(0, 3).join("\n")}\n` }, cwd);
    const { stdout, status } = faultline(
      ["test", "tests.yaml", "--merge", "1.jsonl", "2.jsonl", "--csv", "merged.csv"],
      { cwd },
    );
    expect(status).toBe(1);
    expect(stdout).toMatch(/^bob +0\.1\/0\.3 +pass +FAIL$/m);
    expect(stdout).toContain("1 of 5 submissions passed every test.");
    expect(stdout).toMatch(/^ {2}3 {2}unmapped-access in sys_sbrk \(.*sbrk\.c\): bob, cy, dee$/m);
    expect(readFileSync(join(cwd, "merged.csv"), "utf8")).toBe(readFileSync(join(cwd, "marks.csv"), "utf8"));
    expectRefusal(
      faultline(["test", specFile("tests: [{name: x, commands: ls}]"), "--merge", "all.jsonl"], { cwd }),
      "all.jsonl:1:",
      "other tests",
    );
  });

  it.skipIf(!hasPython)("has files that other parsers read, with a guest's text as text", () => {
    const hostile = structuredClone(results[1]);
    hostile.submission = '=cmd|"x",\n<y>';
    hostile.tests[1].reason = "]]></failure>\x1b[2J\0\ud800&";
    const rows = python(
      "import csv\nprint(json.dumps(list(csv.reader(sys.stdin, strict=True))))",
      csvOf([results[0], hostile], results[0].tests),
    );
    expect(rows[0]).toEqual(["submission", "passed", "points", "max_points", "echo", 'pipe & "grep"', "failures"]);
    expect(rows[1]).toEqual(["ada", "true", "0.3", "0.3", "0.1", "0.2", ""]);
    expect(rows[2][0]).toBe(`'${hostile.submission}`);
    const read =
      "import xml.etree.ElementTree as E\nr = E.fromstring(sys.stdin.buffer.read())\nprint(json.dumps([r.attrib, [f.get('message') for f in r.iter('failure')]]))";
    expect(python(read, readFileSync(join(cwd, "junit.xml"), "utf8"))[0]).toMatchObject({
      tests: "10",
      failures: "4",
      errors: "2",
    });
    expect(python(read, junitOf([hostile]))[1]).toEqual([expect.stringContaining("]]></failure>\\x1b[2J\\x00\ufffd&")]);
  });

  it("gives Gradescope one submission's results", () => {
    writeFileSync(join(cwd, "bob.jsonl"), run.stdout.split("\n")[1]);
    faultline(["test", "tests.yaml", "--merge", "bob.jsonl", "--gradescope", "results.json"], { cwd });
    expect(JSON.parse(readFileSync(join(cwd, "results.json"), "utf8"))).toMatchObject({
      score: 0.1,
      tests: [
        { name: "echo", score: 0.1, max_score: 0.1, status: "passed" },
        {
          score: 0,
          max_score: 0.2,
          status: "failed",
          output: expect.stringContaining("sys_sbrk"),
          output_format: "text",
        },
      ],
    });
    expectRefusal(faultline(["test", "tests.yaml", "ada", "bob", "--gradescope", "r.json"], { cwd }), "one submission");
    expectRefusal(faultline(["test", "tests.yaml", "ada", "--csv", "tests.yaml"], { cwd }), "already uses");
  });

  it("is judged to the end of each run, through the library too", async () => {
    const { test } = await import("../../dist/library.js");
    const spec = specFile(`
tests:
  - &divide {name: kill after the text, commands: [echo fine, divide 0], expect: fine}
  - {<<: *divide, name: kill allowed, may_kill: true}
  - {name: second text missing, commands: echo one, expect: [one, 010]}
  - {name: rejected, commands: echo FAILED, reject: [oops, FAILED]}
  - {name: slow, commands: sleep 100000, timeout: 0.5}
`);
    const [{ tests }] = await test(spec, [join(cwd, "ada")], { output: join(cwd, "library") });
    expect(tests.map(({ outcome }) => outcome)).toEqual(["killed", "ok", "failed", "failed", "limit"]);
    expect(tests[2].reason).toContain('never printed "010"');
  }, 200_000);

  it("stops at Ctrl-C, and leaves no run behind", async () => {
    const spec = specFile("tests: [{name: slow, commands: sleep 10000000, timeout: 300}]");
    const { child, done } = start(["test", spec, "ada", "-o", "stopped", "--csv", "stopped.csv"], cwd);
    await expect.poll(() => existsSync(join(cwd, "stopped")), { timeout: 60_000 }).toBe(true);
    child.kill("SIGINT");
    expect(await done).toMatchObject({ status: 130, stderr: expect.stringContaining("interrupted after 0 of 1") });
    expect([readdirSync(join(cwd, "stopped")), existsSync(join(cwd, "stopped.csv"))]).toEqual([[], false]);
  }, 100_000);
});

it("deals every submission to exactly one shard, in whatever order they are named", () => {
  const shard = (names: string[], index: number) => foldersOf(names, { index, count: 3 });
  const dealt = [shard(["d", "a", "c/", "b"], 1), shard(["a", "b", "c", "d", "a"], 2), shard(["b", "d", "c", "a"], 3)];
  expect(dealt).toEqual([["a", "d"], ["b"], ["c"]]);
});

it.each([
  ["", 1, "has to be a mapping"],
  ["tests: []", 1, "at least one test"],
  ["tests:\n  - name: a\n    comands: ls", 3, 'no key "comands"'],
  ["tests:\n  - name: a\n    commands: ls\n  - name: b", 4, "no commands"],
  ["tests:\n  - {name: a, commands: ls}\n  - {name: a, commands: ls}", 3, "already a test"],
  ["tests:\n  - name: a\n    commands: ls\n    cpus: [1, 9]", 4, "from 1 to 8"],
  ["tests:\n  - name: a\n    commands: ls\n    points: -1", 4, "at least 0"],
  ["tests:\n  - name: a\n    commands: ls\n    expect:\n      - test 1: OK", 5, "Put quotes round"],
  ["tests:\n  - name: a\n    commands: ls\n    expect: *done", 4, "starts with *"],
  ["tests:\n  - name: a\n    commands: ls\n    expect:", 4, "cannot be empty"],
  ["tests:\n  - name: a\n\tcommands: ls", 3, "tab"],
  ["tests:\n  - &a {name: a, commands: ls, <<: *a}", 2, "has to be a mapping"],
])("names the line of the mistake in %j", async (text, line, words) => {
  const error = await readSpec(specFile(text)).catch((thrown) => thrown);
  expect(error.message).toContain(`tests.yaml:${line}: `);
  expect(error.message).toContain(words);
});

it("reads a file as Windows saves it", async () => {
  const saved = Buffer.from(`\ufeff${SPEC.replaceAll("\n", "\r\n")}`, "utf16le");
  expect(await readSpec(specFile(saved))).toEqual(await readSpec(specFile(SPEC)));
});

it.each([
  ["*test.c", "user/lazytest.c", true],
  ["hidden/", "user/hidden/a/b.c", true],
  ["user/*.c", "user/a.c", true],
  ["./user/*.c", "other/user/a.c", false],
  ["*test.c", "user/test.h", false],
])("matches the glob %s to %s as git does: %s", async (glob, path, matches) => {
  expect((await sourcePatterns([glob])).some((pattern) => pattern.test(path))).toBe(matches);
});
