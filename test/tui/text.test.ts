import fc from "fast-check";
import stringWidth from "string-width";
import { describe, expect, it } from "vitest";
import { registers as riscv } from "../../arch/riscv/registers.js";
import { registers as i386 } from "../../arch/x86/registers.js";
import { highlightInstruction, highlightSource } from "../../tui/highlight.js";
import { clip, pad, plain, span, toAnsi, wrap } from "../../tui/text.js";
import { PALETTE, rgbOf, wantsColor } from "../../tui/theme.js";

const anyText = fc.oneof(fc.string({ unit: "binary" }), fc.string({ unit: "grapheme" }), fc.string());
const SEEDED = { seed: 7, numRuns: 300 };

describe("text on screen", () => {
  it("spells out escape sequences and direction overrides", () => {
    expect(plain(clip(["a\x1b[2J\x9b\u202e\n"], 80))).toBe("a\\x1b[2J\\x9b\\u202e\\n");
  });

  it("expands tabs to every eighth cell, counting a wide character as two", () => {
    expect(plain(clip(["頁", span("\tx", "muted")], 80))).toBe("頁      x");
  });

  it("does not cut a wide character in half", () => {
    expect(plain(clip(["頁表頁表"], 6))).toBe("頁表…");
  });

  it("keeps accents on their letters", () => {
    expect(plain(clip(["e\u0301 q\u0301"], 3))).toBe("é q\u0301");
  });

  it("pads any text to exactly its width, with no control character left", () => {
    const property = fc.property(anyText, fc.integer({ min: 1, max: 30 }), (text, width) => {
      const shown = plain(pad([text], width));
      expect(shown).not.toMatch(/[\p{Cc}\p{Cf}]/u);
      expect(stringWidth(shown)).toBe(width);
    });
    fc.assert(property, SEEDED);
  });

  it("wraps any text within its width, and loses only spaces", () => {
    const property = fc.property(anyText, fc.integer({ min: 4, max: 30 }), (text, width) => {
      const lines = wrap(text, width);
      for (const line of lines) expect(stringWidth(line)).toBeLessThanOrEqual(width);
      expect(lines.join("").replaceAll(" ", "")).toBe(plain(clip([text], 1e6)).replaceAll(" ", ""));
    });
    fc.assert(property, SEEDED);
  });
});

describe("the theme", () => {
  /** WCAG 2's relative luminance. */
  const luminance = (rgb: number[]) =>
    rgb
      .map((level) => level / 255)
      .map((level) => (level <= 0.03928 ? level / 12.92 : ((level + 0.055) / 1.055) ** 2.4))
      .reduce((sum, level, index) => sum + level * [0.2126, 0.7152, 0.0722][index], 0);

  it("knows xterm's palette", () => {
    expect([rgbOf(32), rgbOf(244)]).toEqual([
      [0x00, 0x87, 0xd7],
      [0x80, 0x80, 0x80],
    ]);
  });

  it.each(Object.entries(PALETTE))("has a %s with a contrast of 3.5 on white and on near-black", (_, entry) => {
    const ink = luminance(rgbOf(entry)) + 0.05;
    expect(1.05 / ink).toBeGreaterThan(3.5);
    expect(ink / (luminance([30, 30, 30]) + 0.05)).toBeGreaterThan(3.5);
  });

  it("keeps bold but no colour under NO_COLOR, unless that is empty", () => {
    expect(toAnsi([span("x", "error")], 9, wantsColor({ NO_COLOR: "1" }))).toBe("\x1b[1mx\x1b[22m");
    expect(wantsColor({ NO_COLOR: "" })).toBe(true);
  });
});

describe("highlighting", () => {
  it("carries a comment over its lines, and keeps the text", () => {
    const source = ["/* one\r", "if */ return 0x10;"];
    const [first, second] = highlightSource("a.c", source, i386);
    expect([plain(first), plain(second)]).toEqual(["/* one", source[1]]);
    expect(second).toEqual(
      expect.arrayContaining([span("if */", "muted"), span("return", "keyword"), span("0x10", "literal")]),
    );
  });

  it("knows RISC-V's registers by their names, but not in a symbol", () => {
    const line = highlightInstruction("sext.w a0,s11 <sp_top+4>", riscv);
    expect(line.filter(({ styles }) => styles.includes("syscall")).map(({ text }) => text)).toEqual(["a0", "s11"]);
  });

  it("reads # in assembly as a comment", () => {
    expect(highlightSource("a.S", ["  pushl %ds # save"], i386)[0]).toContainEqual(span("# save", "muted"));
  });
});
