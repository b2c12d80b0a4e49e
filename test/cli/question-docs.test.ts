import { spawnSync } from "node:child_process";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, it } from "vitest";
import { packageRoot } from "../../recorder/host/package-root.js";
import { signatureOf } from "../../replay/sql/definition.js";
import { SCALAR_FUNCTIONS } from "../../replay/sql/functions.js";
import { savedQueries } from "../../replay/sql/saved-queries.js";
import { TABLE_FUNCTIONS } from "../../replay/sql/tables/index.js";
import { FAULTLINE, faultline } from "../support/cli.js";
import { scratchFolder } from "../support/recordings.js";
import { missing } from "../support/tools.js";

const page = (name: string) => readFileSync(join(packageRoot(), "docs", name), "utf8");

/** Step counts, and which seed loses a race, change with every build of the lab kernel. */
const withoutCounts = (text: string) =>
  text
    .replace(/(step |after |seed |Recorded )[\d,]+/g, "$1N")
    .replace(/\b\d{6,}\b/g, "N")
    .replace(/in \d+ runs?/, "in N runs");

function runExamples(name: string, cwd: string) {
  const blocks = [...page(name).matchAll(/```console\n(.*?)```/gs)];
  const examples = blocks.flatMap(([, block]) => block.split(/^\$ /m).slice(1));
  expect(examples.length).toBeGreaterThan(3);
  for (const example of examples) {
    const [command, ...shown] = example.split("\n");
    const script = `faultline() { "$NODE" "$FAULTLINE" "$@"; }; ${command}`;
    const env = { ...process.env, NODE: process.execPath, FAULTLINE };
    const { status, stdout, stderr } = spawnSync("sh", ["-c", script], { cwd, env, encoding: "utf8" });
    expect(withoutCounts(stdout + (status === 2 ? stderr : "")), command).toBe(withoutCounts(shown.join("\n")));
  }
}

describe.skipIf(missing("sh"))("the manual's examples", () => {
  it("print what sql.md shows", () => {
    const cwd = scratchFolder();
    faultline(["demo", "pipe"], { cwd });
    runExamples("sql.md", cwd);
  });

  it("print what diff-and-hunt.md shows", () => runExamples("diff-and-hunt.md", scratchFolder()));
});

it("documents every function and saved query", () => {
  const names = [
    ...[...TABLE_FUNCTIONS, ...SCALAR_FUNCTIONS].map(signatureOf),
    ...savedQueries().map(({ name }) => name),
  ];
  expect(names.filter((name) => !page("sql.md").includes(`\`${name}\``))).toEqual([]);
});
