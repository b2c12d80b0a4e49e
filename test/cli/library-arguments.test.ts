import { join } from "node:path";
import { beforeAll, beforeEach, describe, expect, it, vi } from "vitest";
import { BadInput, explain, open, query, record } from "../../cli/library.js";
import { scratchFolder } from "../support/recordings.js";
import { labFolder } from "./folders.js";

const folder = labFolder("fixed");
const trace = join(scratchFolder(), "trace.db");
const emitWarning = vi.spyOn(process, "emitWarning").mockImplementation(() => {});
const recordWith = (settings) => record(folder, { output: join(scratchFolder(), "trace.db"), ...settings });
/** What a script without types can pass. */
const untyped = (value) => value;

beforeAll(() => record(folder, { output: trace }));
beforeEach(() => void emitWarning.mockClear());

async function expectBadInput(call, message: string | RegExp) {
  const error = await (async () => call())().catch((thrown) => thrown);
  expect(error).toBeInstanceOf(BadInput);
  expect(error.message).toMatch(message);
  expect(error.message).not.toContain("\n");
}

describe("the library refuses", () => {
  it.each([
    [{ commands: "ls" }, "commands takes an array of strings, not 'ls'. Write ['ls']"],
    [{ commands: ["ls", 7] }, "commands[1] takes a string, not 7"],
    [{ commands: null }, "commands takes an array"],
    [{ output: 1 }, "output takes a path"],
    [{ output: "a\0b" }, "output takes a path"],
    [{ cpus: true }, "cpus takes a whole number from 1 to 8"],
    [{ seed: Object.create(null) }, "seed takes a whole number"],
    [{ maxSteps: 0.5 }, "maxSteps takes a whole number"],
    [{ expect: /PASSED/ }, "expect takes a string, not /PASSED/"],
    [{ prompt: "" }, "prompt cannot be empty"],
    [{ boot: "floppy" }, /^boot takes "kernel" or "disk"/],
  ])("the setting %o", (settings, message) => expectBadInput(() => recordWith(settings), message));

  it.each([
    ["no folder", () => record(untyped(undefined)), "folder takes a path"],
    ["settings in the folder's place", () => record(untyped({ folder })), "folder takes a path"],
    ["commands in the settings' place", () => record(folder, untyped(["ls"])), "settings takes an object"],
    ["a result in its trace's place", () => explain(untyped({ trace })), "trace takes a path"],
    ["null for settings", () => explain(trace, untyped(null)), "settings takes an object"],
    ["null for a trace", () => open(untyped(null)), "trace takes a path"],
    ["a query with no SQL", () => query(trace, untyped(undefined)), "sql takes a string"],
  ])("%s", (_, call, message) => expectBadInput(call, message));
});

describe("the library warns", () => {
  it("of each unknown setting, and names the likely one", async () => {
    const { outcome, warnings } = await recordWith({ command: "ls", "max-steps": 5, CPU: 2, out: "", toString: 1 });
    expect(outcome).toBe("ok");
    expect(warnings).toEqual([
      "there is no setting 'command', so it is ignored. Did you mean commands?",
      expect.stringContaining("Did you mean maxSteps?"),
      expect.stringContaining("Did you mean cpus?"),
      expect.stringContaining("Did you mean output?"),
      expect.stringContaining("The settings are output, commands, "),
    ]);
    expect(emitWarning.mock.calls.map(([text]) => text)).toEqual(warnings);
  });

  it("of a value that does not do what it seems to", async () => {
    const { warnings } = await recordWith({ sources: "false", signal: new AbortController() });
    expect(warnings).toEqual([
      "sources takes true or false, not 'false', which counts as true",
      expect.stringMatching(/^signal takes an AbortSignal, not AbortController/),
    ]);
  });

  it("once of a mistake that a loop repeats", async () => {
    for (let round = 0; round < 2; round++) await explain(trace, untyped({ hint: false }));
    expect(emitWarning.mock.calls).toEqual([[expect.stringContaining("Did you mean hints?"), "FaultlineWarning"]]);
  });
});

it("the library takes numbers as text, bytes to expect, empty options and the index that map passes", async () => {
  const settings = { commands: ["echo hi"], cpus: "2", seed: 3n, maxSteps: "2e9", expect: Buffer.from("hi") };
  const result = await recordWith({ ...settings, boot: null, signal: null, prompt: undefined });
  expect(result).toMatchObject({ outcome: "ok", warnings: [] });
  const opened = open(result.trace);
  expect(opened.info).toMatchObject({ cpus: 2, seed: 3 });
  opened.close();
  expect(await Promise.all([trace].map(untyped(explain)))).toMatchObject([{ outcome: "ok" }]);
  expect(emitWarning).not.toHaveBeenCalled();
});
