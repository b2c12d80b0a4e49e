import { emitKeypressEvents } from "node:readline";
import { PassThrough } from "node:stream";
import { setImmediate } from "node:timers/promises";
import { describe, expect, it } from "vitest";
import { KeyQueue } from "../../tui/key-queue.js";
import { LineEditor } from "../../tui/line-editor.js";
import { keyNames } from "../../tui/terminal.js";

describe("reading keys", () => {
  it("takes apart a chunk that holds many, and joins a sequence that spans two", async () => {
    const input = new PassThrough();
    const keys: string[] = [];
    emitKeypressEvents(input);
    input.on("keypress", (_, key) => keys.push(...keyNames(key)));
    input.write("nN\x1b[D\x1bOC:é 頁\r\x7f\x03\x1bq\x1b[Z\x1b[");
    input.write("5~");
    await setImmediate();
    const expected = "n,N,left,right,:,é, ,頁,enter,backspace,ctrl-c,escape,q,shift-tab,pageup";
    expect(keys).toEqual(expected.split(","));
  });
});

describe("the key queue", () => {
  /** Each key takes until `finish` is called. Time passes only when the test says so. */
  function slowQueue() {
    const state = { time: 0, handled: [] as string[], finish: () => {} };
    const handler = {
      batches: (key) => key === "right",
      handle: ({ key }, count) => {
        state.handled.push(`${key}×${count}`);
        return new Promise<void>((resolve) => (state.finish = resolve));
      },
      draw() {},
      fail() {},
    };
    const queue = new KeyQueue(handler, () => state.time);
    const drain = async () => {
      for (let turn = 0; turn < 100; turn++) await setImmediate(state.finish());
      return state.handled;
    };
    const hold = async (key: string, repeats: number) => {
      for (let repeat = 0; repeat < repeats; repeat++, state.time += 100) await setImmediate(queue.push({ key }));
    };
    return { queue, drain, hold };
  }

  it("loses none of a burst, and keeps its order", async () => {
    const { queue, drain } = slowQueue();
    for (const key of ["n", "n", "n", "right", "right", "n"]) queue.push({ key });
    expect(await drain()).toEqual(["n×1", "n×1", "n×1", "right×2", "n×1"]);
  });

  it("catches up with a held arrow in one move", async () => {
    const { drain, hold } = slowQueue();
    await hold("right", 30);
    expect(await drain()).toEqual(["right×1", "right×29"]);
  });

  it("does not pile up repeats behind a slow command, but keeps the next key", async () => {
    const { drain, hold } = slowQueue();
    await hold("c", 30);
    await hold("u", 1);
    expect(await drain()).toEqual(["c×1", "c×1", "c×1", "u×1"]);
  });
});

describe("the command line", () => {
  const edited = (keys: string[]) => {
    const lines = ["break sys_sbrk", "break sys_sleep", "continue"];
    const editor = new LineEditor(":", ["first", "second"], (line) => lines.filter((whole) => whole.startsWith(line)));
    for (const key of keys) editor.press(key);
    return editor;
  };

  it.each([
    [[..."ac", "left", "b"], "abc"],
    [[..."a😀", "backspace", "home", "x"], "xa"],
    [[..."print a ", "ctrl-w"], "print "],
    [["up", "up", "up"], "first"],
    [[..."draft", "up", "down"], "draft"],
    [["c", "tab"], "continue"],
    [["z", "tab", "pageup"], "z"],
  ])("turns %j into %j", (keys, text) => {
    expect(edited(keys).text).toBe(text);
  });

  it("completes as far as the choices agree, and offers them", () => {
    expect(edited(["b", "tab"])).toMatchObject({ text: "break sys_s", choices: ["sys_sbrk", "sys_sleep"] });
  });
});
