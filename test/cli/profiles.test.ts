import { rmSync } from "node:fs";
import { join } from "node:path";
import { beforeAll, describe, expect, it } from "vitest";
import { DebugImage } from "../../debuginfo/index.js";
import { resolveLayout } from "../../recorder/kernel/kernel-layout.js";
import { PROCESS_FIELDS, PROFILES } from "../../recorder/kernel/profiles.js";
import { loadScenario } from "../../recorder/kernel/scenarios.js";
import { faultline } from "../support/cli.js";
import { buildLab, cannotBuildLab } from "../support/lab.js";
import { expectRefusal, folderWith, labFolder } from "./folders.js";

const PIPE = ["-c", "cat README | grep the"];

describe.skipIf(cannotBuildLab)("a kernel that has renamed its process's size", () => {
  let cwd: string;
  beforeAll(() => {
    cwd = buildLab({ base: "pipe", edits: [["include/abi.h", "#pragma once", "#pragma once\n#define size extent"]] });
  });
  const explained = () => JSON.parse(faultline(["explain", "--json"], { cwd }).stdout);

  it("is told what is lost, and a profile that follows the advice brings the cause back", () => {
    const { stderr } = faultline(["record", ...PIPE], { cwd });
    expect(stderr).toMatch(/warning: the kernel has no size .* called "size", so an absent page cannot be traced/);
    expect(explained()).toMatchObject({
      warnings: [expect.stringContaining("--profile")],
      findings: [{ cause: null }],
    });

    const advice = /FILE holds (.*)/.exec(stderr)[1];
    folderWith({ "my.json": `\ufeff${advice.replace("NAME", "extent")}\r\n` }, cwd);
    expect(faultline(["record", ...PIPE, "--profile", "my.json"], { cwd }).stderr).toBe("");
    rmSync(join(cwd, "my.json"));
    expect(explained()).toMatchObject({ warnings: [], findings: [{ cause: { function: "sys_sbrk" } }] });
    expect(faultline(["replay", "-x", "print/x $proc->extent"], { cwd }).stdout).toContain("0xc000");
    expect(faultline(["verify"], { cwd }).status).toBe(0);
  });
});

describe("a profile", () => {
  const kernel = new DebugImage(loadScenario("eager").kernel);
  const optional = [
    ...PROCESS_FIELDS.filter((field) => field !== "pid").map((field) => ({ fields: { [field]: "nonesuch" } })),
    ...["processes", "syscallTable", "execCall"].map((key) => ({ [key]: "nonesuch" })),
    { endedStates: ["nonesuch"] },
    { freeFrames: { list: "nonesuch" } },
  ];

  it.each(optional)("with %j gets one warning that shows how to mend it", (changes) => {
    const { layout, warnings } = resolveLayout(kernel, changes);
    expect(layout.profile).toBe("lab");
    expect(warnings).toEqual([expect.stringContaining('"nonesuch", so ')]);
    expect(warnings[0]).toContain(JSON.stringify(changes).replace("nonesuch", "NAME"));
  });

  it("finds a free list for each CPU where the path leads through an array", () => {
    const { layout } = resolveLayout(kernel, { freeFrames: { list: "cpus.current" } });
    expect(layout.freeFrames).toEqual({ kind: "lists", heads: layout.currentProcess });
  });

  it("can give every name itself", () => {
    const { layout, warnings } = resolveLayout(kernel, { ...PROFILES[1], extends: "xv6", name: "mine" });
    expect([layout.profile, warnings]).toEqual(["mine", []]);
  });

  it.each([
    ["{fields: 1}", "it is not JSON"],
    ["[]", "has to be a JSON object"],
    ['{"feilds": {}}', 'no use for "feilds"'],
    ['{"fields": {"sz": "size"}}', 'no use for "fields.sz". The keys there are pid, parent'],
    ['{"cpus": 3}', '"cpus" has to be a name'],
    ['{"extends": "linux"}', '"xv6" or "lab"'],
    ['{"cpus": "nonesuch"}', 'no array of CPU records called "nonesuch"'],
  ])("that holds %s is refused", (text, cause) => {
    const cwd = folderWith({ "p.json": text }, labFolder("eager"));
    expectRefusal(faultline(["record", "-c", "ls", "--profile", "p.json"], { cwd }), cause);
  });
});
