import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { beforeAll, describe, expect, it } from "vitest";
import { packageRoot } from "../../recorder/host/package-root.js";
import { faultline } from "../support/cli.js";
import { scratchFolder } from "../support/recordings.js";
import { XV6_YEARS, xv6Tree } from "../support/xv6.js";

const cwd = scratchFolder();
const replay = (args, input = "") => faultline(["replay", ...args], { cwd, input });
const each = (...commands) => commands.flatMap((command) => ["-x", command]);

describe("faultline replay", () => {
  beforeAll(() => expect(faultline(["demo", "pipe"], { cwd }).status).toBe(0));

  it("starts at the access, or where --at says", () => {
    expect(replay(each("frame")).stdout).toContain("PTE_PRESENT");
    expect(replay(["--at", "cause", ...each("frame")]).stdout).toContain("size += n");
    expect(replay(["--at", "1234", ...each("print $step")]).stdout).toBe("$1 = 1234\n");
  });

  it("prints the story without a terminal or commands", () => {
    expect(replay([])).toMatchObject({ status: 0, stdout: expect.stringMatching(/^cause .*size \+= n/m) });
  });

  it("runs piped commands, and a command file in any encoding", () => {
    const commands = "# the page\r\n\r\nprint page\r\nquit\r\nprint 2\r\n";
    writeFileSync(join(cwd, "commands"), `\ufeff${commands}`, "utf16le");
    expect(replay([], commands).stdout).toBe("$1 = 20480\n");
    expect(replay(["--command-file", "commands"]).stdout).toBe("$1 = 20480\n");
  });

  it("stops at a bad command with one line and status 2", () => {
    expect(replay(each("print 1", "print \x1b[2J", "print 3"))).toEqual({
      status: 2,
      stdout: "$1 = 1\n",
      stderr: expect.stringMatching(/^faultline: print \\x1b\[2J: [ -~]+\n$/),
    });
  });

  it.each([
    [["--at", "middle"], "--at takes"],
    [["--at", "99999999999"], "has no step"],
    [["--command-file", "missing"], "missing"],
    [["missing.db"], "missing.db"],
  ])("refuses %j", (args, message) => {
    expect(replay(args)).toMatchObject({ status: 2, stdout: "", stderr: expect.stringContaining(message) });
  });
});

it("prints what the tutorial says", () => {
  const folder = scratchFolder();
  const tutorial = readFileSync(join(packageRoot(), "docs/tutorial.md"), "utf8");
  const examples = [...tutorial.matchAll(/^\$ faultline (.*)\n((?:(?!\$ |```).*\n)*)/gm)];
  expect(examples.length).toBeGreaterThan(10);
  for (const [, line, shown] of examples) {
    const args = [...line.matchAll(/'([^']*)'|\S+/g)].map(([word, quoted]) => quoted ?? word);
    const { status, stdout, stderr } = faultline(args, { cwd: folder });
    expect(status, stderr).toBeLessThan(2);
    let from = 0;
    for (const part of shown.split("...").map((text) => text.trim())) {
      expect(stdout.slice(from), line).toContain(part);
      from = stdout.indexOf(part, from) + part.length;
    }
  }
});

describe.each(XV6_YEARS)("xv6 of %s", (year) => {
  const tree = xv6Tree(`${year}-eager`);
  it.skipIf(!tree)("answers the assignment's first part in one call", () => {
    expect(faultline(["record", tree as string, "-c", "ls", "-o", "eager.db"], { cwd }).status).toBe(0);
    const { stdout } = replay(["eager.db", ...each("break sys_sbrk", "continue", "next 2", "print n", "backtrace")]);
    expect(stdout).toContain("$1 = 32768");
    expect(stdout).toContain("pid 3 (sh), in sbrk(32768)");
    const functions = [...stdout.matchAll(/^#\d+ +(?:0x\w+ in )?(\w+)/gm)].map(([, name]) => name);
    expect(functions.join(" ")).toMatch(/^sys_sbrk syscall trap alltraps sbrk morecore malloc .*parsecmd main$/);
  });
});
