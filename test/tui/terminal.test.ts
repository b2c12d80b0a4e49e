import { readFileSync } from "node:fs";
import { join } from "node:path";
import { afterEach, beforeAll, describe, expect, it } from "vitest";
import { FAULTLINE, faultline } from "../support/cli.js";
import { recordFolder, scratchFolder } from "../support/recordings.js";
import { shellQuoted, Tmux } from "../support/tmux.js";
import { missing } from "../support/tools.js";
import { XV6_YEARS, xv6Tree } from "../support/xv6.js";
import { hostileTrace, scenarioTrace } from "./traces.js";

const SIZES = [
  [80, 24],
  [160, 50],
];
const COLOR = /\p{Cc}\[(\d+;)*[349][0-8][;m]/u;

let pipe: string;
let terminal: Tmux;
let pidFile: string;

/** The built command in a shell that afterwards says how it ended, and whether the line settings are as they were. */
async function replay(trace: string, { width = 80, height = 24, environment = "", nodeOptions = [] as string[] } = {}) {
  pidFile = join(scratchFolder(), "pid");
  const command = [process.execPath, ...nodeOptions, FAULTLINE, "replay", trace];
  const script = [
    "echo earlier output; settings=$(stty -g)",
    `${environment} ${shellQuoted(["sh", "-c", 'echo $$ > "$0"; exec "$@"', pidFile, ...command])}`,
    'status=$?; [ "$settings" = "$(stty -g)" ] && echo "same settings, status $status"',
  ];
  terminal = new Tmux(script.join("; "), width, height);
  return terminal.waitFor("Story", "q quit");
}

const signal = (name: string) => process.kill(Number(readFileSync(pidFile, "utf8")), name);
const stepOn = (screen: string) => Number(/step ([\d,]+)/.exec(screen)?.[1].replaceAll(",", ""));
const atStep = (step: number) => new RegExp(`step ${step.toLocaleString("en-US")} `);

describe.skipIf(missing("tmux"))("the built interface in tmux", () => {
  beforeAll(() => {
    pipe = join(scratchFolder(), "pipe.db");
    expect(faultline(["demo", "pipe", "-o", pipe]).status).toBe(0);
  });
  afterEach(() => terminal?.close());

  it.each(SIZES)("goes from the panic to the cause and back at %ix%i", async (width, height) => {
    const first = await replay(pipe, { width, height, environment: "CI=true" });
    expect(first).toMatch(/panic: copyvm: page not present.*▶ 12 +if \(!entry.*1 cause/s);
    expect(terminal.styledScreen()).toMatch(COLOR);
    terminal.press("1");
    await terminal.waitFor(/▶ 12 +process->size \+= n;/, "sbrk(32768)", "▶1 cause");
    terminal.press("3");
    await terminal.waitFor(/▶ 13 +panic\(/, "fork()", "▶3 symptom");
    terminal.press("u", "u");
    await terminal.waitFor(atStep(stepOn(first)));

    terminal.type(":break sys_sbrk\rC");
    await terminal.waitFor(/●▶ /, "Breakpoint 1", "sbrk(32768)");
    terminal.paste("sql SELECT step, address FROM page_faults");
    terminal.press("Enter");
    await terminal.waitFor("Output ─ sql");
    terminal.press("Down", "Down", "Enter");
    await terminal.waitFor("pid 3 sh · user");
  });

  it("follows a held key without clearing the screen, and follows resizes", async () => {
    const start = stepOn(await replay(pipe));
    const log = join(scratchFolder(), "output");
    terminal.run("pipe-pane", `cat > ${shellQuoted([log])}`);
    for (let burst = 0; burst < 10; burst++) terminal.press(...Array(12).fill("Left"));
    await terminal.waitFor(atStep(start - 120));
    terminal.resize(160, 50);
    await terminal.waitFor("Variables", "promised, absent", /q quit\n$/);
    terminal.resize(40, 10);
    await terminal.waitFor("too small", "40x10");
    terminal.resize(80, 24);
    await terminal.waitFor(atStep(start - 120), /^(.*\n){23}.*q quit\n$/);
    const output = readFileSync(log, "utf8");
    expect(output).toContain("step ");
    expect(output).not.toMatch(/\p{Cc}(\[[0-3]?J|c)/u);
  });

  it("uses no colour under NO_COLOR, and obeys nothing that the guest wrote", async () => {
    await replay(await hostileTrace(), { environment: "NO_COLOR=1" });
    await terminal.waitFor("▶ c\\x1b[2Jm", "\\x1b[?1049l");
    terminal.press(">", "o");
    await terminal.waitFor(/Console.*\\x1b\]0;owned\\x07\\x1b\[31m!/s);
    expect(terminal.styledScreen()).not.toMatch(COLOR);
    expect(terminal.variable("pane_title")).not.toBe("owned");
    expect(terminal.variable("alternate_on")).toBe("1");
  });

  it("shows a long search's progress, and Esc cancels it", async () => {
    await replay(await scenarioTrace("fixed", { commands: ["crunch 3"] }));
    terminal.type(":break fibonacci if n == 1000\rc");
    await terminal.waitFor("░", "Esc cancel");
    terminal.press("Escape");
    await terminal.waitFor("Cancelled.", atStep(0));
  });

  const THROWS = ["--import", 'data:text/javascript,process.on("SIGUSR2", () => { throw new Error("planted") })'];
  it.each([
    ["q", () => terminal.press("q"), "status 0"],
    ["Ctrl-C", () => terminal.press("C-c"), "status 0"],
    ["SIGTERM", () => signal("SIGTERM"), "status 143"],
    ["SIGHUP", () => signal("SIGHUP"), "status 129"],
    ["an exception", () => signal("SIGUSR2"), /planted.*status [1-9]/s],
  ])("restores the terminal after %s", async (_, end, report) => {
    await replay(pipe, { height: 50, nodeOptions: THROWS });
    expect(["alternate_on", "cursor_flag"].map((name) => terminal.variable(name))).toEqual(["1", "0"]);
    end();
    expect(await terminal.waitFor("earlier output", "same settings", report)).not.toContain("Story");
    expect(["alternate_on", "cursor_flag", "wrap_flag"].map((name) => terminal.variable(name))).toEqual([
      "0",
      "1",
      "1",
    ]);
  });

  for (const year of XV6_YEARS) {
    const tree = xv6Tree(`${year}-pipe`);
    it.skipIf(!tree)(`goes from the panic to the cause on xv6 of ${year}`, async () => {
      await replay((await recordFolder(tree as string, ["cat README | grep the"])).trace);
      await terminal.waitFor("panic: copyuvm: page not present", /▶ \d+ +if\(!\(\*pte & PTE_P\)\)/);
      terminal.press("1");
      await terminal.waitFor(/▶ \d+ .*sz \+= n;/, "sbrk(32768)");
      terminal.press("2", "m");
      await terminal.waitFor(/0x5000-0xafff +promised, absent/);
    });
  }
});
