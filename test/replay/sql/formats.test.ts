import fc from "fast-check";
import { expect, it } from "vitest";
import { FORMATS, type Format, resultWriter } from "../../../replay/sql/formats.js";
import type { SqlValue } from "../../../replay/sql/session.js";
import { isComplete, queriesIn } from "../../../replay/sql/statements.js";

function text(format: Format, columns: string[], rows: SqlValue[][]) {
  const writer = resultWriter(format, columns);
  return writer.add(rows) + writer.end();
}

const anyText = fc.string({
  unit: fc.oneof(fc.constantFrom(...'\x1b\x9b\x7f\r\n\t\u202e",= '), fc.string({ unit: "binary", maxLength: 1 })),
});

it("prints no control character but the newline, in any format", () => {
  const property = fc.property(fc.constantFrom(...FORMATS), anyText, (format, value) => {
    expect(text(format, [value], [[value]]).replaceAll("\n", "")).not.toMatch(/[\p{Cc}\p{Bidi_Control}]/u);
  });
  fc.assert(property, { seed: 1, numRuns: 300 });
});

it("keeps any text exactly in JSON", () => {
  const property = fc.property(anyText, (value) => {
    expect(JSON.parse(text("json", ["t"], [[value]]))).toEqual([{ t: value }]);
  });
  fc.assert(property, { seed: 2 });
});

it("keeps repeated names, big integers and blobs in JSON", () => {
  const json = text("json", ["a", "a", "a:1", "b"], [[2n ** 63n - 1n, Uint8Array.of(0, 255), null, -Infinity]]);
  expect(json).toBe('[\n{"a":9223372036854775807,"a:2":"00ff","a:1":null,"b":-9e999}\n]\n');
  expect(text("json", ["a"], [])).toBe("[]\n");
});

it("quotes CSV as RFC 4180 does, and disarms formulas but not negative numbers", () => {
  const row = ["=1+1", " @x", -1, 'a,"b"\nc', "", null, 0x5000];
  expect(text("csv", ["+h", "b", "c", "d", "e", "f", "pc"], [row])).toBe(
    `'+h,b,c,d,e,f,pc\n'=1+1,' @x,-1,"a,""b""\nc","",,20480\n`,
  );
});

it("aligns a table by the width on screen, with addresses in hex", () => {
  const rows = [
    ["日本", 0x5000, 7],
    ["a", 1, 1000],
  ];
  expect(text("table", ["t", "pc", "n"], rows)).toBe(
    "t         pc     n\n----  ------  ----\n日本  0x5000     7\na        0x1  1000\n",
  );
});

it("splits statements only at semicolons outside quotes and comments", () => {
  expect(queriesIn("-- a; b\nSELECT ';''' AS \"x;\" /* ; */ , 1 AS [;];; VALUES (1) -- end")).toEqual([
    "SELECT ';''' AS \"x;\" /* ; */ , 1 AS [;]",
    "VALUES (1)",
  ]);
  expect(["SELECT 1", "SELECT ';", "SELECT 1; /* x", "SELECT 1; -- x", "faults"].map(isComplete)).toEqual([
    false,
    false,
    false,
    true,
    true,
  ]);
});
