import { spawn, spawnSync } from "node:child_process";
import { cpSync, readdirSync, readFileSync, symlinkSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { pathToFileURL } from "node:url";
import { beforeAll, describe, expect, it, vi } from "vitest";
import { packageRoot } from "../../recorder/host/package-root.js";
import { FAULTLINE, faultline } from "../support/cli.js";
import { scratchFolder } from "../support/recordings.js";
import { missing } from "../support/tools.js";
import { expectRefusal, folderWith, labFolder } from "./folders.js";

const DIST = dirname(FAULTLINE);
const LIBRARY = JSON.stringify(pathToFileURL(join(DIST, "library.js")));
const NODE = Number.parseInt(process.versions.node, 10);
const lab = labFolder("pipe");
const PIPE = ["-c", "cat README | grep the"];
const node = (args: string[], cwd: string) => spawnSync(process.execPath, args, { cwd, encoding: "utf8" });

/** The built product in another place, with these of its dependencies. */
function installedCopy(dependencies = readdirSync(join(packageRoot(), "node_modules"))) {
  const folder = folderWith({ "node_modules/.keep": "" });
  for (const name of ["dist", "package.json"])
    cpSync(join(packageRoot(), name), join(folder, name), { recursive: true });
  for (const name of dependencies)
    symlinkSync(join(packageRoot(), "node_modules", name), join(folder, "node_modules", name));
  return folder;
}

describe("the saved bytecode", () => {
  it("is accepted by the Node that built it", () => {
    const spy = `const vm = require("node:vm");
      vm.Script = class extends vm.Script {
        constructor(...args) { super(...args); console.error("rejected:", this.cachedDataRejected); }
      };`;
    const { stderr } = node(["-r", "./spy.cjs", FAULTLINE, "--version"], folderWith({ "spy.cjs": spy }));
    expect(stderr).toBe("rejected: false\n");
  });

  it("is not needed under another", () => {
    const other = folderWith({ "other.cjs": 'Object.defineProperty(process, "version", { value: "v20.0.0" });' });
    const { stdout } = node(["-r", "./other.cjs", FAULTLINE, "demo", "--json", "-o", "trace.db"], other);
    expect(JSON.parse(stdout).outcome).toBe("panic");
  });

  it("does not win over an edit of the same length", () => {
    const folder = installedCopy();
    const bundle = join(folder, "dist", "faultline.bundle.js");
    writeFileSync(bundle, readFileSync(bundle, "latin1").replace("walks back from", "WALKS BACK FROM"), "latin1");
    expect(node(["dist/faultline.cjs", "--help"], folder).stdout).toContain("WALKS BACK FROM");
  });
});

it("leaves V8's flags alone as a library, and sets them as a command where it knows them", () => {
  const cwd = folderWith({
    "spy.cjs": `const v8 = require("node:v8");
      const before = v8.cachedDataVersionTag();
      if (require("node:worker_threads").isMainThread)
        process.on("exit", () => console.error(v8.cachedDataVersionTag() === before ? "untouched" : "changed"));`,
    "host.mjs": `import { explain, record } from ${LIBRARY};
      await record(${JSON.stringify(lab)}, { commands: ["${PIPE[1]}"], output: "t.db" });
      console.log((await explain("t.db")).outcome);`,
  });
  expect(node(["-r", "./spy.cjs", "host.mjs"], cwd)).toMatchObject({ stdout: "panic\n", stderr: "untouched\n" });
  expect(node(["-r", "./spy.cjs", FAULTLINE, "explain", "t.db"], cwd).stderr).toMatch(
    NODE <= 24 ? /^changed$/m : /^untouched$/m,
  );
});

it("says so when SQLite was not installed, and blames no trace", () => {
  const folder = installedCopy([]);
  faultline(["demo", "-o", "t.db"], { cwd: folder });
  for (const command of [
    ["info", "t.db"],
    ["record", lab, ...PIPE, "-o", "u.db"],
  ])
    expect(node(["dist/faultline.cjs", ...command], folder)).toMatchObject({
      status: 3,
      stderr: expect.stringMatching(/^faultline: better-sqlite3 is not built for this Node .*\n$/m),
    });
});

describe.skipIf(process.platform !== "linux" || missing("bash"))("under ulimit -v", () => {
  const cwd = scratchFolder();
  const capping = (gigabytes: number, args: string[]) => [
    "-c",
    `ulimit -v ${gigabytes * 1024 ** 2}; exec "$@"`,
    "-",
    process.execPath,
    ...args,
  ];
  const capped = (gigabytes: number, args: string[]) =>
    spawnSync("bash", capping(gigabytes, args), { cwd, encoding: "utf8" });
  beforeAll(() => void faultline(["demo", "-o", "good.db"], { cwd }));

  it.each([4, 16])("of %i GB, every program works", (gigabytes) => {
    const run = (...args: string[]) => capped(gigabytes, [FAULTLINE, ...args]);
    const recorded = run("record", lab, ...PIPE, "--json", "-o", "t.db");
    expect([recorded.status, JSON.parse(recorded.stdout).outcome]).toEqual([1, "panic"]);
    expect(run("explain", "t.db").stdout).toMatch(/^cause .*sys_sbrk/m);
    expect(run("verify", "t.db").stdout).toContain("checks out");
    expect(run("sql", "t.db", "SELECT kind FROM findings").stdout).toContain("unmapped-access");
    expect(run("hunt", "--scenario", "pipe", "--runs", "1", "-o", "h.db").stdout).toContain("Found a failure");
  });

  it("of 2 GB, the cap is named", () => {
    for (const command of [
      ["demo", "-o", "u.db"],
      ["explain", "good.db"],
      ["sql", "good.db", "SELECT 1"],
    ])
      expectRefusal(capped(2, [FAULTLINE, ...command]), "`ulimit -v` caps the address space at 2 GB");
  });

  it("the library names the flag that its host needs, and works with it", () => {
    const script = `import { explain } from ${LIBRARY};
      console.log(await explain("good.db").then(({ outcome }) => outcome, String));`;
    folderWith({ "host.mjs": script }, cwd);
    // Node 26 sees the cap by itself.
    const without = NODE < 26 ? /ulimit -v.* 8 GB.*--disable-wasm-trap-handler/ : /^panic$/m;
    expect(capped(8, ["host.mjs"]).stdout).toMatch(without);
    expect(capped(8, ["--disable-wasm-trap-handler", "host.mjs"]).stdout).toBe("panic\n");
  });

  it.each([
    ["SIGTERM", true],
    ["SIGKILL", false],
  ])("%s reaches the recording", async (signal, isFinished) => {
    const folder = scratchFolder();
    const args = [FAULTLINE, "record", labFolder("fixed"), "-c", "churn 100000000", "-o", "t.db"];
    const child = spawn("bash", capping(4, args), { cwd: folder, stdio: ["ignore", "pipe", "ignore"] });
    let printed = "";
    child.stdout.on("data", (text) => {
      printed += text;
    });
    await vi.waitUntil(() => printed.includes("churn") || child.exitCode !== null, { timeout: 120_000 });
    expect(child.kill(signal)).toBe(true);
    // The pipe closes only once every process that has it has ended.
    await new Promise((resolve) => child.on("close", resolve));
    expect(printed.includes("Outcome: interrupted")).toBe(isFinished);
    expect(readdirSync(folder).includes("t.db")).toBe(isFinished);
  });
});
