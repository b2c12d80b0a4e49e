import { describe, expect, it } from "vitest";
import { Trace } from "../../replay/trace.js";
import { recordAssembly } from "../support/bare-kernel.js";
import { recordScenario } from "../support/recordings.js";
import { missing } from "../support/tools.js";

describe("the end of a run", () => {
  it("is the step limit, exactly", async () => {
    expect(await recordScenario("fixed", { maxSteps: 123_457 })).toMatchObject({ outcome: "limit", steps: 123_457 });
  });

  it("is the last byte of the expected text, even after a program was killed", async () => {
    const result = await recordScenario("user-fault", { expect: "--kill" });
    expect(result.outcome).toBe("ok");
    expect(Trace.open(result.trace).console().toString()).toMatch(/--kill$/);
  });

  it("is the prompt after the last command", async () => {
    const result = await recordScenario("fixed", { commands: ["echo one", "echo two"] });
    expect(Trace.open(result.trace).console().toString()).toMatch(/\$ echo one\none\n\$ echo two\ntwo\n\$ $/);
  });

  it("is not a line that only ends like a prompt", async () => {
    const result = await recordScenario("fixed", { commands: ["echo a $ b $ c", "echo done"] });
    expect(Trace.open(result.trace).console().toString()).toMatch(/\na \$ b \$ c\n\$ echo done\ndone\n\$ $/);
  });

  it("is waiting when a command reads input that never comes", async () => {
    expect((await recordScenario("fixed", { commands: ["cat"] })).outcome).toBe("waiting");
  });

  it("is an interruption when the signal aborts, and the trace opens", async () => {
    const abort = new AbortController();
    const result = await recordScenario("fixed", {
      commands: ["crunch 1000"],
      signal: abort.signal,
      onProgress: () => abort.abort(),
    });
    expect(Trace.open(result.trace)).toMatchObject({ outcome: "interrupted", steps: result.steps });
  });
});

describe.skipIf(missing("gcc"))("a kernel with no profile", () => {
  it("panics where it spins with interrupts off, with no steps wasted", async () => {
    const { result, trace } = await recordAssembly("say 'x'\n 1: jmp 1b");
    expect(result).toMatchObject({ outcome: "panic", steps: 5 });
    expect(trace.console().toString()).toBe("x");
  });

  it("hangs, not panics, where it polls memory with interrupts off", async () => {
    expect((await recordAssembly("1: cmpl $0, 0x5000\n je 1b")).result.outcome).toBe("hang");
  });

  it("stops before an instruction that the machine lacks, which the guest never sees", async () => {
    const { result, trace } = await recordAssembly("nop\n pxor %xmm0, %xmm0");
    expect(result).toMatchObject({ outcome: "unsupported", steps: 2 });
    expect(trace.all("SELECT * FROM traps")).toEqual([]);
  });

  it("has each exception of a triple fault on record", async () => {
    const { result, trace } = await recordAssembly("ud2");
    expect(result.outcome).toBe("triple-fault");
    // With no IDT: #UD, #GP on its gate, #GP on that one's, #DF, and #GP on its gate (Intel SDM 3A, table 6-5).
    const vectors = trace.all<{ vector: number }>("SELECT vector FROM traps ORDER BY id").map(({ vector }) => vector);
    expect(vectors).toEqual([6, 13, 13, 8, 13]);
  });

  it("has its display taken as its console if it never uses the serial port", async () => {
    const { result, trace } = await recordAssembly("movl $0x07690748, 0xb8000\n hlt", { expect: "Hi" });
    expect(result.outcome).toBe("ok");
    expect(trace.console().toString()).toBe("Hi\n");
  });

  it("shows a display that it has scrolled from the start address", async () => {
    // Register 0x0d of the CRT controller is the low byte of the first cell shown; 80 is the second row.
    const scroll = "movw $0x3d4, %dx\n movw $0x500d, %ax\n outw %ax, %dx";
    const source = `movl $0x076f074e, 0xb8000\n movl $0x07690748, 0xb80a0\n ${scroll}\n hlt`;
    const { trace } = await recordAssembly(source, { expect: "Hi" });
    expect(trace.console().toString()).toBe("Hi\n");
  });
});
