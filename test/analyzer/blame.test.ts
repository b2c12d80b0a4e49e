import { readFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, it } from "vitest";
import { storyText } from "../../analyzer/story.js";
import { buildLab, cannotBuildLab } from "../support/lab.js";
import { recordFolder, recordScenario } from "../support/recordings.js";
import { explainTrace } from "./scoring.js";
import { SHORT_FORK, STACK_BEYOND_THE_END, UNCHECKED_LENGTH } from "./variants.js";

const SLEEP = "    int duration = args[0];\n";
const WILD = "(int *)0x70000000";

async function diagnosed(variant, commands = ["sleep 1"]) {
  const folder = buildLab(variant);
  const { trace } = await recordFolder(folder, commands);
  const [finding] = (await explainTrace(trace)).findings;
  const { file, line } = finding.cause ?? {};
  const path = file?.replace(/^kernel\//, "");
  return {
    ...finding,
    trace,
    folder,
    source: path && readFileSync(join(folder, path), "utf8").split("\n")[line - 1].trim(),
  };
}

const inSleep = (code: string, before = "") => ({
  edits: [
    ["kernel/clock.c", SLEEP, `${SLEEP}${code}\n`],
    ["kernel/clock.c", "int sys_sleep(", `${before}\nint sys_sleep(`],
  ],
});

const overfilling = (fill: string) =>
  inSleep(
    "fill((char *)current_process()->size - 8, 64);",
    `static void fill(char *to, int n) { ${fill} }\nvoid other_user(char *to) { fill(to, 1); }`,
  );
const FILL = "while (n--) *to++ = 0;";

describe("blame", { timeout: 120_000 }, () => {
  it("names the call that a mapping routine refused, with its arguments and its callers", async () => {
    const explanation = await explainTrace((await recordScenario("swapped-arguments")).trace);
    const [{ cause, story }] = explanation.findings;
    expect(cause?.function).toBe("map_zeroes");
    expect(story.find(({ role }) => role === "cause")?.text).toMatch(/^map_zeroes called map_page\(\w+=0x[\da-f]+, /);
    expect(storyText(explanation, { source: () => undefined })).toMatch(/\nstack +map_zeroes\(\w+=.*<\s/s);
  });

  it("puts a division by zero on the division, not on whoever wrote the zero", async () => {
    const [{ cause }] = (await explainTrace((await recordScenario("divide-error")).trace)).findings;
    expect(cause).toMatchObject({ file: "user/divide.c", line: 7 });
  });

  describe.skipIf(cannotBuildLab)("in a changed lab kernel", () => {
    it("leaves the fill routine for the line that gave it too great a length", async () => {
      expect(await diagnosed(overfilling(FILL))).toMatchObject({
        cause: { function: "sys_sleep" },
        source: expect.stringContaining("fill((char"),
      });
    });

    it("follows a refused constant through the function that only passed it on", async () => {
      const helpers =
        'static void strict(int mode) { if (mode != 1) panic("mode"); }\nstatic void relay(int mode) { strict(mode); }';
      expect(await diagnosed(inSleep("relay(2);", helpers))).toMatchObject({ kind: "bad-call", source: "relay(2);" });
    });

    it("gives the kernel's division by zero a kind of its own", async () => {
      expect(await diagnosed(inSleep("volatile int none = 0;\nduration /= none;"))).toMatchObject({
        kind: "bad-instruction",
        source: "duration /= none;",
      });
    });

    it("names the read of a variable that was never set, not the call that left its bytes", async () => {
      const helpers = `static void litter(void) { int *volatile left = ${WILD}; }\nstatic void use(void) {\nint *volatile unset;\n__asm__("" : : "r"(&unset) : "memory");\n*unset = 1;\n}`;
      const { source, story } = await diagnosed(
        inSleep("litter();\nuse();", helpers.replace("}\n", '__asm__("" : : "r"(&left) : "memory"); }\n')),
      );
      expect(source).toBe("*unset = 1;");
      expect(story[0].text).toContain("was read from unset, which nothing had set since use began");
    });

    it("names the function that made a process without one of its parent's fields", async () => {
      const edits = [
        ["include/process.h", "    struct process *next_ready;", "    struct process *next_ready;\n    int share;"],
        [
          "kernel/process.c",
          "    spin_lock(&process_lock);\n    make_ready(init);",
          "    init->share = 1;\n    spin_lock(&process_lock);\n    make_ready(init);",
        ],
        [
          "kernel/process.c",
          "    child->size = parent->size;",
          "    child->size = parent->size;\n    if (parent == init) child->share = 1;",
        ],
        ["kernel/clock.c", SLEEP, `${SLEEP}if (!current_process()->share) panic("no share");\n`],
      ];
      expect(await diagnosed({ edits })).toMatchObject({ kind: "corruption", cause: { function: "sys_fork" } });
    });

    it("names the test that let a negative length pass", async () => {
      const { kind, source, story } = await diagnosed(...UNCHECKED_LENGTH);
      expect([kind, source]).toEqual(["bad-call", expect.stringContaining("(u32)start + length <= size")]);
      expect(story[0].text).toMatch(/read\(\).* -1\.$/);
    });

    it("names the copy that left out a child's stack, not the child's first use of it", async () => {
      expect(await diagnosed(...SHORT_FORK)).toMatchObject({ cause: { function: "copyvm" } });
    });

    it("names the line that gave a program a stack pointer outside its memory", async () => {
      expect(await diagnosed(...STACK_BEYOND_THE_END)).toMatchObject({ cause: { function: "load_program" } });
    });

    it("calls SSE in a kernel that never enabled it the kernel's mistake", async () => {
      expect(await diagnosed(inSleep('__asm__ volatile("xorps %xmm0, %xmm0");'))).toMatchObject({
        kind: "bad-instruction",
        source: expect.stringContaining("xorps"),
      });
    });

    it("names a null pointer that is used before any fault can be handled", async () => {
      const early = "volatile int *volatile none = 0;\n    *none = 1;\n    descriptor_tables_init();";
      const finding = await diagnosed({ edits: [["kernel/main.c", "descriptor_tables_init();", early]] });
      expect(finding).toMatchObject({
        source: expect.stringContaining("none"),
        summary: expect.stringContaining("null pointer"),
      });
    });

    it("names the return of a function that nothing called", async () => {
      const edits = [
        ["user/lib/system.c", "    main(argc, argv);\n    exit();", "    main(argc, argv);"],
        [
          "kernel/exec.c",
          "    for (; argv[start.argc];",
          "    start.return_address = -1;\n    for (; argv[start.argc];",
        ],
      ];
      expect(await diagnosed({ edits }, ["echo hi"])).toMatchObject({ cause: { function: "program_start" } });
    });

    it("stays in a routine that the author has changed, when told what the author started from", async () => {
      const { trace, folder } = await diagnosed(overfilling(FILL));
      const base = buildLab(overfilling("to[n - 1] = 0;"));
      expect((await explainTrace(trace, { base: folder })).findings[0].cause?.function).toBe("sys_sleep");
      expect((await explainTrace(trace, { base })).findings[0].cause?.function).toBe("fill");
    });
  });
});
