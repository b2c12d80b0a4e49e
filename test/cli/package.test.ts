import { execFileSync, spawnSync } from "node:child_process";
import { cpSync, mkdirSync, readdirSync, readFileSync, symlinkSync } from "node:fs";
import { delimiter, dirname, join, relative } from "node:path";
import { beforeAll, describe, expect, it } from "vitest";
import { COMMANDS } from "../../cli/commands/index.js";
import { packageRoot } from "../../recorder/host/package-root.js";
import { FAULTLINE, faultline } from "../support/cli.js";
import { scratchFolder } from "../support/recordings.js";
import { missing, otherNodes } from "../support/tools.js";
import { expectRefusal, folderWith, labFolder } from "./folders.js";

const ROOT = packageRoot();
const manifest = JSON.parse(readFileSync(join(ROOT, "package.json"), "utf8"));

function examples(page: string, language: string) {
  const text = readFileSync(join(ROOT, "docs", page), "utf8");
  return [...text.matchAll(new RegExp(`^\`\`\`${language}\\n(.*?)^\`\`\``, "gms"))].map(([, body]) => body);
}

describe("help", () => {
  it.each(["", ...COMMANDS.map(({ command }) => String(command).split(" ")[0])])(
    "of `faultline %s` has examples",
    (name) => {
      const { status, stdout } = faultline([name, "--help"].filter(Boolean));
      expect(stdout).toContain(`Examples:\n  faultline ${name}`);
      expect(status).toBe(0);
    },
  );

  it("is also a command, which takes the name of another", () => {
    expect(faultline(["help", "record"])).toEqual(faultline(["record", "--help"]));
    expect(faultline(["help"])).toEqual(faultline(["--help"]));
  });

  it("completes commands and options", () => {
    expect(faultline(["completion"], { env: { SHELL: "/bin/bash" } }).stdout).toMatch(/^complete .* faultline$/m);
    const complete = (...words) =>
      faultline(["--get-yargs-completions", "faultline", ...words], { env: {} }).stdout.split("\n");
    expect(complete("")).toContain("record");
    expect(complete("record", "--")).toContain("--prompt");
  });
});

it("tells an old Node so before any of the program is loaded", () => {
  const folder = folderWith({
    "old.cjs": 'Object.defineProperty(process.versions, "node", { value: "18.19.0" });',
    "faultline.cjs": readFileSync(FAULTLINE),
  });
  const result = spawnSync(process.execPath, ["-r", "./old.cjs", "faultline.cjs"], { cwd: folder, encoding: "utf8" });
  expectRefusal(result, "Node 20 or later is needed, and this is Node 18.19.0");
});

it("declares every library that its own code brings into the package", () => {
  const { include } = JSON.parse(readFileSync(join(ROOT, "tsconfig.json"), "utf8"));
  const text = include
    .flatMap((folder) => readdirSync(join(ROOT, folder), { recursive: true }).map((name) => join(ROOT, folder, name)))
    .filter((path) => /\.(tsx?|cjs)$/.test(path))
    .map((path) => readFileSync(path, "utf8"))
    .join("\n");
  const imports = text.matchAll(
    /(?:^import (?!type )[^;]*from |\b(?:import|require)\()"(?!node:)((?:@[\w-]+\/)?[\w-]+)/gm,
  );
  const used = [...new Set([...imports].map(([, name]) => name))];
  expect(used).toContain("yargs");
  expect(used.filter((name) => !(name in manifest.dependencies))).toEqual([]);
});

it("names no registry in its lock file", () => {
  expect(readFileSync(join(ROOT, "package-lock.json"), "utf8")).not.toContain('"resolved"');
});

describe.skipIf(missing("npm", "tar", "sh"))("outside the checkout", () => {
  const clone = scratchFolder();
  const tarball = join(clone, `faultline-${manifest.version}.tgz`);
  const project = scratchFolder();
  const modules = join(project, "node_modules");
  const env = {
    ...process.env,
    PATH: [join(modules, ".bin"), dirname(process.execPath), process.env.PATH].join(delimiter),
  };
  const shell = (script: string, cwd: string) => spawnSync("sh", ["-c", script], { cwd, env, encoding: "utf8" });

  // Packing builds dist/ anew, which other tests are using, so it happens in a copy. Installing would compile SQLite,
  // so the tarball is unpacked beside links to the dependencies that it declares, and no others.
  beforeAll(() => {
    cpSync(ROOT, clone, { recursive: true, filter: (path) => !/^(\.|node_modules|dist)/.test(relative(ROOT, path)) });
    symlinkSync(join(ROOT, "node_modules"), join(clone, "node_modules"));
    execFileSync("npm", ["pack", "--silent", "--offline"], { cwd: clone });
    for (const folder of ["faultline", ".bin"]) mkdirSync(join(modules, folder), { recursive: true });
    execFileSync("tar", ["xzf", tarball, "--strip-components=1"], { cwd: join(modules, "faultline") });
    for (const name of Object.keys({ ...manifest.dependencies, ...manifest.optionalDependencies }))
      symlinkSync(join(ROOT, "node_modules", name), join(modules, name));
    symlinkSync(join(modules, "faultline", manifest.bin.faultline), join(modules, ".bin", "faultline"));
    for (const [name, scenario] of [
      ["done", "fixed"],
      ["not yet", "pipe"],
    ])
      labFolder(scenario, join(project, "submissions", name));
    mkdirSync(join(project, "submissions", "unbuilt"));
  });

  function expectToWork(run: (script: string) => { stdout: string; stderr: string }) {
    const bin = "node_modules/.bin/faultline";
    const recorded = run(`${bin} record '${labFolder("pipe")}' -c 'cat README | grep the' --json -o t.db`);
    expect(recorded.stderr).not.toMatch(/error|flag|warning/i);
    expect(JSON.parse(recorded.stdout).outcome).toBe("panic");
    expect(run(`${bin} explain t.db`).stdout).toMatch(/^cause .*sys_sbrk/m);
    expect(run(`${bin} sql t.db 'SELECT kind FROM findings'`).stdout).toContain("unmapped-access");
  }

  it(`records and explains under Node ${process.version}`, () => expectToWork((script) => shell(script, project)));

  it.skipIf(otherNodes().length === 0)(
    "installs, records and explains under each Node in FAULTLINE_NODES",
    () => {
      for (const prefix of otherNodes()) {
        const cwd = folderWith({ "package.json": "{}" });
        const own = Object.entries(process.env).filter(([name]) => !/^npm_(?!config_(registry|cafile))/.test(name));
        const PATH = [join(prefix, "bin"), process.env.PATH].join(delimiter);
        const env = { ...Object.fromEntries(own), PATH, npm_config_nodedir: prefix };
        const run = (script: string) => spawnSync("sh", ["-c", script], { cwd, env, encoding: "utf8" });
        const needsCompiler = run("node -v").stdout.startsWith("v20.");
        const installed = run(`npm install --prefer-offline --ignore-scripts=${!needsCompiler} '${tarball}'`);
        expect(installed.status, installed.stderr).toBe(0);
        expectToWork(run);
        expect(faultline(["verify", "t.db"], { cwd }).stdout, prefix).toContain("checks out");
      }
    },
    900_000,
  );

  it("npm start prints the story when there is no terminal", () => {
    const { status, stdout } = shell("npm start", clone);
    expect(stdout).toMatch(/^cause .*sys_sbrk/m);
    expect(stdout).toMatch(/^access .*copyvm/m);
    expect(status).toBe(0);
  });

  it("the examples of docs/cli.md run", () => {
    const { status, stdout, stderr } = shell(`set -e\n${examples("cli.md", "sh").join("")}`, labFolder("fixed"));
    expect(status, stderr).toBe(0);
    expect(stdout).toMatch(/^ +sources +[1-9]/m);
    expect(stdout.match(/Outcome: ok|"outcome": "ok"/g)).toHaveLength(3);
  });

  it.skipIf(missing("make"))("the Makefile line explains a failure", () => {
    const folder = folderWith({ Makefile: examples("courses.md", "make")[0] }, labFolder("pipe"));
    expect(shell("make why", folder).stdout).toMatch(/^cause .*sys_sbrk/m);
  });

  it("the grading script tells the submissions apart", () => {
    const { stdout } = shell(
      examples("courses.md", "sh")[0].replace(/-c lazytest --expect ".*?"/, '-c "cat README | grep the"'),
      project,
    );
    expect(stdout.trim().split("\n").sort()).toEqual(["done 0", "not yet 1", "unbuilt 1"]);
    const result = (name: string) => readFileSync(join(project, "results", name), "utf8");
    expect(JSON.parse(result("not yet.json")).findings[0].kind).toBe("unmapped-access");
    expect(result("unbuilt.log")).toContain("no kernel in submissions/unbuilt");
  });

  it("the library's example runs", () => {
    folderWith({ "grade.mjs": examples("courses.md", "js")[0] }, project);
    const { stdout, stderr } = shell("node grade.mjs", project);
    expect(stderr).toBe("");
    expect(stdout).toMatch(/^done ok - lazy\nnot yet panic unmapped-access lazy\nunbuilt not recorded: no kernel/);
  });

  it("the library's types stand alone, and catch a mistake", () => {
    const source = `import { open, type FindingKind } from "faultline";
      export const kind: FindingKind = (await open().explain()).findings[0].kind;
      export const wrong: string = open().info.steps;`;
    folderWith({ "typed.mts": source }, project);
    const tsc = join(ROOT, "node_modules/typescript/bin/tsc");
    const args = [tsc, "--noEmit", "--strict", "--module", "nodenext", "--skipDefaultLibCheck", "typed.mts"];
    const { stdout } = spawnSync(process.execPath, args, { cwd: project, encoding: "utf8" });
    expect(stdout).toMatch(/^typed\.mts\(3,\d+\): error TS2322: [^\n]*\n$/);
  });
});
