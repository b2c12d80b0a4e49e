import { describe, expect, it } from "vitest";
import { screenLines } from "../../../emulator/x86/devices/cga.js";
import { scanCodesFor } from "../../../emulator/x86/devices/scan-codes.js";
import { Bench, text } from "./bench.js";

function drain(bench: Bench, statusPort: number, dataPort: number) {
  const received = [];
  while (bench.inb(statusPort) & 1) received.push(bench.inb(dataPort));
  return received;
}

describe("the UART", () => {
  it("sends at once, but not the divisor", () => {
    const bench = new Bench();
    bench.outb(0x3fb, 0x80);
    bench.outb(0x3f8, 12);
    bench.outb(0x3fb, 3);
    bench.outb(0x3f8, 0x68, 0xff);
    expect([bench.serial, bench.inb(0x3fd)]).toEqual([[0x68, 0xff], 0x60]);
  });

  it("interrupts for each typed byte and loses none, however slow the guest", () => {
    const bench = new Bench().listenTo(4);
    bench.outb(0x3f9, 1);
    bench.board.typeSerial(text("ab"));
    bench.board.typeSerial(text("c"));
    for (const byte of text("abc")) {
      bench.wait(19_999);
      expect(bench.take()).toBeUndefined();
      bench.wait(1e9);
      expect([bench.serve(), bench.inb(0x3fa), drain(bench, 0x3fd, 0x3f8)]).toEqual([0x0c, 4, [byte]]);
    }
  });

  it("holds 16 bytes in its FIFO, and reports a timeout below the trigger level", () => {
    const bench = new Bench();
    bench.outb(0x3fa, 0xc1);
    bench.outb(0x3f9, 1);
    bench.board.typeSerial(text("x".repeat(20)));
    bench.wait(1e6);
    expect([bench.inb(0x3fa), drain(bench, 0x3fd, 0x3f8).length]).toEqual([0xc4, 16]);
    bench.wait(1e6);
    expect([bench.inb(0x3fa), drain(bench, 0x3fd, 0x3f8).length]).toEqual([0xcc, 4]);
  });

  it("times out again for each byte that a handler leaves in the FIFO", () => {
    const bench = new Bench().listenTo(4);
    bench.outb(0x3fa, 0xc7);
    bench.outb(0x3f9, 1);
    bench.board.typeSerial(text("abc"));
    bench.wait(1e6);
    const received = [];
    for (; bench.serve() === 0x0c; bench.wait(1e7)) received.push(bench.inb(0x3f8));
    expect(received).toEqual([...text("abc")]);
  });

  it("reports an empty transmitter at once when the FIFOs are turned on", () => {
    const bench = new Bench();
    bench.outb(0x3f9, 2);
    expect([bench.inb(0x3fa), bench.inb(0x3fa)]).toEqual([2, 1]);
    bench.outb(0x3fa, 1);
    expect(bench.inb(0x3fa)).toBe(0xc2);
  });

  it("interrupts when the transmitter empties", () => {
    const bench = new Bench().listenTo(4);
    bench.outb(0x3f9, 2);
    expect([bench.serve(), bench.serve()]).toEqual([0x0c, undefined]);
    bench.outb(0x3f8, 0x61);
    expect([bench.serve(), bench.inb(0x3fa), bench.inb(0x3fa)]).toEqual([0x0c, 2, 1]);
  });
});

describe("the keyboard", () => {
  it.each([
    ["a", [0x1e, 0x9e]],
    ["|", [0x2a, 0x2b, 0xab, 0xaa]],
    ["\x04", [0x1d, 0x20, 0xa0, 0x9d]],
    ["\r \x7f", [0x1c, 0x9c, 0x39, 0xb9, 0x0e, 0x8e]],
    ["0p`/", [0x0b, 0x8b, 0x19, 0x99, 0x29, 0xa9, 0x35, 0xb5]],
    ["é", []],
  ])("types %j", (typed, codes) => {
    expect([...scanCodesFor(text(typed))]).toEqual(codes);
  });

  it("has a different way to type each printable character", () => {
    const strokes = Array.from({ length: 95 }, (_, index) => scanCodesFor(Uint8Array.of(32 + index)).join());
    expect(new Set(strokes.filter(Boolean)).size).toBe(95);
  });

  it("interrupts for each scan code, and holds them while disabled", () => {
    const bench = new Bench().listenTo(1);
    bench.outb(0x64, 0xad);
    bench.board.typeKeys(text("a"));
    bench.wait(1e6);
    expect(bench.take()).toBeUndefined();
    bench.outb(0x64, 0xae);
    for (const code of [0x1e, 0x9e]) {
      bench.wait(1e6);
      expect([bench.serve(), drain(bench, 0x64, 0x60)]).toEqual([9, [code]]);
    }
  });

  function untranslated(typed: string) {
    const bench = new Bench();
    bench.outb(0x64, 0x60);
    bench.outb(0x60, 0x01);
    bench.board.typeKeys(text(typed));
    return Array.from({ length: 4 * typed.length }, () => {
      bench.wait(1e6);
      return drain(bench, 0x64, 0x60);
    }).flat();
  }

  it.each([
    ["A", [0x12, 0x1c, 0xf0, 0x1c, 0xf0, 0x12]],
    ["\x1b", [0x76, 0xf0, 0x76]],
    ["\n", [0x5a, 0xf0, 0x5a]],
    ["/", [0x4a, 0xf0, 0x4a]],
    [" ", [0x29, 0xf0, 0x29]],
  ])("types %j in set 2 for a driver that turned translation off", (typed, codes) => {
    expect(untranslated(typed)).toEqual(codes);
  });

  it("stops rather than give a key in set 3", () => {
    const bench = new Bench();
    bench.outb(0x60, 0xf0, 3);
    drain(bench, 0x64, 0x60);
    bench.board.typeKeys(text("a"));
    bench.wait(1e6);
    expect(() => bench.inb(0x60)).toThrow(/scan codes of set 3/);
  });

  it.each([
    ["a command in place of the LEDs' setting", [0xed, 0xee], [0xfa, 0xee]],
    ["the commands for all keys", [0xf7, 0xf8, 0xf9, 0xfa], [0xfa, 0xfa, 0xfa, 0xfa]],
  ])("answers %s", (_name, sent, answers) => {
    const bench = new Bench();
    bench.outb(0x60, ...sent);
    expect(drain(bench, 0x64, 0x60)).toEqual(answers);
  });
});

describe("the text display", () => {
  it("turns cells into lines, with control codes as the symbols of code page 437", () => {
    const memory = new Uint8Array(4000);
    memory.set([0x68, 7, 0, 7, 0x1b, 7, 0xdb, 7, 0xe1, 7, 0x7e, 7, 0x20, 7], 160);
    memory[3998] = 0xfe;
    expect(screenLines(memory)).toEqual(["", "h ←█ß~", ...new Array(22).fill(""), "■".padStart(80)]);
  });

  it("lets a wait for the vertical retrace end", () => {
    const bench = new Bench();
    const seen = new Set();
    for (; bench.time < 20e6; bench.wait(7001)) seen.add(bench.inb(0x3da));
    expect(seen).toEqual(new Set([0, 1, 9]));
  });
});
