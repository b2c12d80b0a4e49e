import { spawnSync } from "node:child_process";
import { describe, expect, it } from "vitest";
import { packageRoot } from "../../recorder/host/package-root.js";
import { FAULTLINE } from "../support/cli.js";
import { shellQuoted } from "../support/tmux.js";
import { missing } from "../support/tools.js";
import { bareFolder, code, folderWith, printing } from "./folders.js";

/** `mov $3000000, %ecx; 1: dec %ecx; jnz 1b` */
const PAUSE = code("b9 c0c62d00 49 75fd");
const POWER_OFF = code("66 ba 0406 66 b8 0020 66 ef");
/** Every look at the clock finds a second gone, so progress is due again and again, however quick the host. */
const HASTY_CLOCK = `let seconds = 0;
process.uptime = () => ++seconds;
performance.now = () => ++seconds * 1000;`;

function shell(script: string, cwd: string) {
  return spawnSync("sh", ["-c", script], { cwd, encoding: "utf8", maxBuffer: 1 << 24 }).stdout;
}

describe.skipIf(missing("sh", "cat"))("with standard error joined to the output", () => {
  const line = [...printing("one "), ...PAUSE, ...printing("line\n"), ...PAUSE];
  const cwd = folderWith({ "clock.cjs": HASTY_CLOCK }, bareFolder([...line, ...line, ...POWER_OFF]));
  const record = shellQuoted([process.execPath, "-r", "./clock.cjs", FAULTLINE, "record", "-o", "trace.db"]);

  it.each(["2>&1 | cat", ">log 2>&1; cat log"])("progress stays out of the guest's lines: %s", (redirection) => {
    const lines = shell(`${record} ${redirection}`, cwd).split("\n");
    expect(lines.filter((text) => /\bone |line$/.test(text))).toEqual(["one line", "one line"]);
    expect(lines).toContainEqual(expect.stringMatching(/^recording: [\d,]+ steps$/));
  });

  it("a warning does not overtake text that waits for a full pipe", () => {
    const script = `import { printWarning } from "./cli/print.ts";
      process.stdout.write("x".repeat(1e6) + "\\n");
      printWarning("late");
      process.stdout.write("y".repeat(1e6) + "\\n");`;
    const writer = shellQuoted([process.execPath, "--import", "tsx", "--input-type=module", "-e", script]);
    const output = shell(`${writer} 2>&1 | cat`, packageRoot());
    expect(output.replace(/x+/g, "x").replace(/y{2,}/g, "y")).toBe("x\nfaultline: warning: late\ny\n");
  });
});
