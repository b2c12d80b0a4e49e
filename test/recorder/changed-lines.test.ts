import { execFileSync } from "node:child_process";
import { existsSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, it } from "vitest";
import { changesInHistory, changesSince } from "../../recorder/sources/changed-lines.js";
import { scratchFolder } from "../support/recordings.js";
import { missing } from "../support/tools.js";

const OLD = "one\ntwo\nthree\nfour\nfive\n";
const NOW = [
  { file: "/built/here/a.c", text: "one\n2\nthree\r\n  five\nsix\nseven\n" },
  { file: "new.c", text: "x\ny" },
];
const CHANGES = [
  ["/built/here/a.c", 2, 2],
  ["/built/here/a.c", 4, 4],
  ["/built/here/a.c", 5, 6],
  ["new.c", 1, 2],
];

function repository(versions: [date: string, text: string][]) {
  const folder = scratchFolder();
  const git = (args: string[], date = "") =>
    execFileSync("git", ["-C", folder, "-c", "user.name=x", "-c", "user.email=x@example.invalid", ...args], {
      env: { ...process.env, GIT_COMMITTER_DATE: date },
    });
  git(["init", "-q"]);
  for (const [date, text] of versions) {
    writeFileSync(join(folder, "a.c"), text);
    git(["add", "."]);
    git(["commit", "-qm", date], `${date}T12:00:00Z`);
  }
  return { folder, git };
}

describe("changed lines", () => {
  it("are those that are new or follow a removed one, whatever their white space", () => {
    const folder = scratchFolder();
    writeFileSync(join(folder, "a.c"), OLD);
    expect(changesSince(NOW, folder)).toEqual(CHANGES);
  });

  it("refuse a base that is nothing, or is another project", () => {
    expect(() => changesSince(NOW, "--no-such-revision")).toThrow(/neither a folder nor a git revision/);
    expect(() => changesSince(NOW, scratchFolder())).toThrow(/none of the trace's source files/);
  });

  it("are unknown without a history", () => expect(changesInHistory(NOW, scratchFolder())).toEqual([]));

  describe.skipIf(missing("git"))("in git", () => {
    it("count from the last commit before a long pause", () => {
      const { folder } = repository([
        ["2015-01-01", "other\n"],
        ["2015-01-02", OLD],
        ["2024-10-01", `${OLD}six\n`],
        ["2024-10-09", NOW[0].text],
      ]);
      expect(changesInHistory(NOW, folder)).toEqual(CHANGES);
    });

    it("run no program that the repository names", () => {
      const { folder, git } = repository([["2024-10-01", OLD]]);
      const program = `touch ${join(folder, "ran")};:`;
      writeFileSync(join(folder, ".gitattributes"), "* filter=x diff=x\n");
      for (const key of [
        "core.fsmonitor",
        "core.pager",
        "diff.external",
        "diff.x.textconv",
        "filter.x.clean",
        "filter.x.smudge",
      ])
        git(["config", key, program]);
      expect(changesInHistory(NOW, folder)).toEqual(CHANGES);
      expect(existsSync(join(folder, "ran"))).toBe(false);
    });
  });
});
