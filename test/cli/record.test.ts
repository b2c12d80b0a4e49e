import { readdirSync, readFileSync, rmSync, symlinkSync, utimesSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, it } from "vitest";
import { ConsolePrinter } from "../../cli/console-printer.js";
import { listScenarios } from "../../recorder/kernel/scenarios.js";
import { recordAssembly } from "../support/bare-kernel.js";
import { FAULTLINE, faultline } from "../support/cli.js";
import { scratchFolder } from "../support/recordings.js";
import { shellQuoted, Tmux } from "../support/tmux.js";
import { missing } from "../support/tools.js";
import { bareFolder, code, column, elf, folderWith, labFolder, printing, start } from "./folders.js";

const HALT = code("fa f4");

function recordJson(cwd: string, args: string[], options = {}) {
  const result = faultline(["record", "--json", ...args], { cwd, ...options });
  const json = JSON.parse(result.stdout);
  return { ...result, ...json, trace: join(cwd, json.trace) };
}

const consoleOf = (trace: string) => column(trace, "SELECT text FROM console ORDER BY id").join("");

describe("demo", () => {
  it("records the pipe failure by default, stores its finding, says what to do next and exits 0", () => {
    const cwd = scratchFolder();
    const { status, stdout } = faultline(["demo"], { cwd });
    expect(status).toBe(0);
    expect(stdout).toContain("$ cat README | grep the\n");
    expect(stdout).toContain("panic: copyvm: page not present");
    expect(stdout.trimEnd().split("\n").at(-1)).toMatch(/^Next: `faultline explain`.*`faultline replay`/);
    expect(column(join(cwd, ".faultline/1.db"), "SELECT kind FROM findings")).toEqual(["unmapped-access"]);
    expect(readdirSync(join(cwd, ".faultline")).sort()).toEqual([".gitignore", "1.db"]);
    expect(readFileSync(join(cwd, ".faultline/.gitignore"), "utf8")).toBe("*\n");
  });

  it("lists every scenario", () => {
    const names = faultline(["demo", "--list"]).stdout.match(/^\S+/gm);
    expect(names).toEqual(listScenarios().map(({ name }) => name));
  });

  it("records the same failure on RISC-V, and lists only what is a mistake there", () => {
    const cwd = scratchFolder();
    const { status, stdout } = faultline(["demo", "--arch", "riscv", "-o", "t.db"], { cwd });
    expect(status).toBe(0);
    expect(stdout).toMatch(/panic: copyvm: page not present\n 8000/);
    expect(column(join(cwd, "t.db"), "SELECT kind FROM findings")).toEqual(["unmapped-access"]);
    const names = faultline(["demo", "--list", "--arch", "riscv"]).stdout.match(/^\S+/gm);
    expect(names).toContain("pipe");
    expect(names).not.toContain("triple-fault");
  });
});

describe("record", () => {
  it("types each command, prints only JSON with --json, and exits 0 for ok and 1 for a failure", () => {
    const ok = recordJson(labFolder("fixed"), ["-c", "echo one", "-c", "echo two\necho three"]);
    expect(ok).toMatchObject({
      status: 0,
      outcome: "ok",
      warnings: [],
      digest: expect.stringMatching(/^[0-9a-f]{64}$/),
    });
    expect(consoleOf(ok.trace)).toContain("$ echo one\none\n$ echo two\ntwo\n$ echo three\nthree\n$ ");
    expect(recordJson(labFolder("echo"), ["-c", "echo hello"])).toMatchObject({ status: 1, outcome: "killed" });
  });

  it("gives one digest for commands from -c, a pipe and a Windows file, and without the translator", () => {
    const windows = Buffer.from("\ufeff# a comment\r\necho é\r\n\r\nls", "utf16le");
    const cwd = folderWith({ "commands.txt": windows }, labFolder("fixed"));
    const { digest } = recordJson(cwd, ["-c", "echo é", "-c", "ls"]);
    expect(recordJson(cwd, ["--no-translate"], { input: "echo é\nls\n" }).digest).toBe(digest);
    expect(recordJson(cwd, ["-f", "commands.txt"]).digest).toBe(digest);
  });

  it("works in a folder with spaces and accents, reached through a link", () => {
    const cwd = scratchFolder();
    symlinkSync(labFolder("pipe", join(cwd, "mon système d'été")), join(cwd, "a link"));
    const { stdout } = faultline(["record", "-c", "ls", "a link", "-o", "l'été 1.db"], { cwd });
    expect(stdout).toContain(`\`faultline explain 'l'\\''été 1.db'\``);
    expect(column(join(cwd, "l'été 1.db"), "SELECT file FROM sources")).toContain("kernel/copyvm.c");
  });

  it("stores both ends of an --instructions range, stops at --max-steps and honours --no-sources", () => {
    const args = ["--instructions", "5..9", "--max-steps", "2e4", "--no-sources"];
    const { trace, ...result } = recordJson(labFolder("eager"), args);
    expect(result).toMatchObject({ status: 1, outcome: "limit", steps: 20_000 });
    expect(column(trace, "SELECT step FROM instructions WHERE step < 19000")).toEqual([5, 6, 7, 8, 9]);
    expect(column(trace, "SELECT file FROM sources")).toEqual([]);
  });

  it("stores every step with --instructions all, and ends as ok at the --expect text", () => {
    const cwd = bareFolder([...printing("all done"), ...HALT]);
    const { trace, steps, outcome } = recordJson(cwd, ["--instructions", "all", "--expect", "all"]);
    expect({ steps, outcome }).toEqual({ steps: 1 + 2 * "all".length, outcome: "ok" });
    expect(column(trace, "SELECT count(*) FROM instructions")).toEqual([steps]);
  });

  it("suggests --prompt when it never saw one, and types at the one it is given", () => {
    const cwd = bareFolder([...printing("os> "), ...code("b0 ff e6 21 fb f4 eb fd")]);
    const unknown = recordJson(cwd, ["-c", "ls"]);
    expect(unknown.stderr).toContain("--prompt 'os> '");
    expect(column(unknown.trace, "SELECT bytes FROM inputs")).toEqual([]);
    const { trace } = recordJson(cwd, ["-c", "ls", "--prompt", "os> "]);
    expect(column(trace, "SELECT bytes FROM inputs").join()).toBe("ls\n");
  });

  it("starts from xv6.img when the kernel has no Multiboot header or is missing", () => {
    const sector = Buffer.alloc(512);
    sector.set([...code("ba f803 b0 42 ee"), ...HALT]);
    sector.set([0x55, 0xaa], 510);
    const cwd = folderWith({ "xv6.img": sector }, bareFolder([...printing("K"), ...HALT]));
    expect(consoleOf(recordJson(cwd, []).trace)).toBe("K");
    expect(consoleOf(recordJson(cwd, ["--boot", "disk"]).trace)).toBe("B");
    folderWith({ kernel: elf(HALT, 0x100000) }, cwd);
    expect(consoleOf(recordJson(cwd, []).trace)).toBe("B");
    rmSync(join(cwd, "kernel"));
    expect(consoleOf(recordJson(cwd, []).trace)).toBe("B");
  });

  it("says that a kernel is stripped, and that a source is newer than the build", () => {
    expect(recordJson(bareFolder(HALT), []).stderr).toMatch(/warning: kernel is stripped/);
    const cwd = labFolder("eager");
    const later = new Date(Date.now() + 60_000);
    for (const file of ["copyvm.c", "user/cat.c"]) utimesSync(join(cwd, file), later, later);
    const { stderr } = recordJson(cwd, []);
    expect(stderr).toMatch(/copyvm\.c is newer than the kernel.*Rebuild/);
    expect(stderr).toMatch(/cat\.c is newer than the programs/);
  });

  it("names the bytes of an unsupported instruction, in a trace that verifies", () => {
    const { trace, outcome, detail, status } = recordJson(bareFolder(code("90 0f58c1")), []);
    expect({ outcome, status }).toEqual({ outcome: "unsupported", status: 1 });
    expect(detail).toContain("0f 58 c1 (addps %xmm1,%xmm0) at 0x10000d");
    expect(faultline(["verify", trace]).stdout).toContain("checks out");
  });

  it.skipIf(missing("gcc"))("names the source line of an unsupported instruction after a hot loop", async () => {
    const { result, trace } = await recordAssembly("mov $900000, %ecx\n1: dec %ecx\njnz 1b\nnop\npxor %xmm0, %xmm0");
    const { line } = trace.get("SELECT line FROM instructions ORDER BY step DESC");
    expect(result.detail).toMatch(new RegExp(`66 0f ef c0 .* kernel.S:${line + 1}$`));
  });

  it("finishes the trace when its reader goes away", async () => {
    const cwd = labFolder("eager");
    const { child, done } = start(["record", "-c", "ls", "-o", "t.db"], cwd);
    child.stdout.destroy();
    expect((await done).status).toBe(0);
    expect(consoleOf(join(cwd, "t.db"))).toContain("README");
  });
});

describe("the guest's console", () => {
  it("shows escape sequences instead of obeying them", () => {
    const cwd = bareFolder([...printing("\x1b]0;title\x07\x9b2J\u202e\n"), ...HALT]);
    expect(faultline(["record"], { cwd }).stdout).toContain("\\x1b]0;title\\x07\\x9b2J\\u202e\n");
  });

  it.each([
    ["backs over its own line only", ["ab\b \b\b\b\bc\n\bd"], "ab\b \b\bc\nd\n"],
    ["ends lines at CR LF, even in two parts", ["a\r", "\nb\r\n"], "a\nb\n"],
    ["cannot return to overwrite a line", ["a\rb\n"], "a\\x0db\n"],
    ["joins a character that comes in two parts", ["\xc3", "\xa9"], "é\n"],
  ])("%s", (_, parts, shown) => {
    let text = "";
    const printer = new ConsolePrinter((part) => {
      text += part;
    });
    for (const part of parts) printer.print(Buffer.from(part, "latin1"));
    printer.finish();
    expect(text).toBe(shown);
  });
});

describe.skipIf(missing("tmux"))("the live console", () => {
  it.each([
    [["C-a", "x"], "ok", 0],
    [["C-c"], "interrupted", 1],
  ])("ends at %s as %s, and restores the terminal", async (keys, outcome, status) => {
    const cwd = labFolder("fixed");
    const record = shellQuoted([process.execPath, FAULTLINE, "record", "-o", "live.db"]);
    const script = `cd ${shellQuoted([cwd])}; was=$(stty -g); ${record}; echo "status $?"; [ "$was" = "$(stty -g)" ] && echo restored`;
    const tmux = new Tmux(script, 100, 30);
    try {
      await tmux.waitFor(/^\$$/m);
      tmux.type("echo livx");
      tmux.press("BSpace", "e", "Enter");
      await tmux.waitFor("$ echo live\nlive\n$");
      tmux.press(...keys);
      await tmux.waitFor(`Outcome: ${outcome}`, `status ${status}`, "restored");
    } finally {
      tmux.close();
    }
    expect(faultline(["verify", "live.db"], { cwd }).stdout).toContain("checks out");
  });
});
