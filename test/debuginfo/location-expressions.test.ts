import { describe, expect, it } from "vitest";
import { OP } from "../../debuginfo/dwarf/constants.js";
import { evaluateLocation, evaluateWord } from "../../debuginfo/dwarf/expression.js";
import { MalformedImage } from "../../debuginfo/index.js";

const target = {
  register: (number) => ({ 3: 30n, 5: 0x1000n })[number],
  readMemory: (address, length) =>
    address === 0x1000 ? Uint8Array.of(0x78, 0x56, 0x34, 0x12).subarray(0, length) : undefined,
  cfa: () => 0x2000,
  entryValue: (number) => (number === 1 ? 77n : undefined),
};
const locate = (...bytes) =>
  evaluateLocation(Uint8Array.from(bytes), { target, addressBytes: 4, frameBase: () => 0x3000n });
const lit = (number) => OP.lit0 + number;
const MINUS_7 = [OP.const1s, 0xf9];

// The expected values follow section 2.5 of the DWARF 5 standard.
describe("a DWARF expression", () => {
  it.each([
    ["fbreg adds a signed offset", [OP.fbreg, 0x7c], 0x2ffc],
    ["call_frame_cfa is the CFA", [OP.call_frame_cfa, OP.plus_uconst, 0x80, 1], 0x2080],
    ["deref_size extends with zeros", [OP.breg0 + 5, 0, OP.deref_size, 2], 0x5678],
    ["div is signed", [...MINUS_7, lit(2), OP.div], 0xfffffffd],
    ["shr fills with zeros", [...MINUS_7, lit(28), OP.shr], 0xf],
    ["shra fills with the sign", [...MINUS_7, lit(28), OP.shra], 0xffffffff],
    ["comparisons are signed", [...MINUS_7, lit(1), OP.lt], 1],
    ["sums wrap at 32 bits", [...MINUS_7, lit(9), OP.plus], 2],
    ["swap exchanges", [lit(1), lit(5), OP.swap, OP.minus], 4],
    ["rot sinks the top", [lit(1), lit(2), lit(3), OP.rot, OP.drop, OP.drop], 3],
    ["pick counts from the top", [lit(1), lit(2), lit(3), OP.pick, 2], 1],
    ["bra jumps on non-zero", [lit(4), lit(1), OP.bra, 1, 0, lit(9)], 4],
    ["entry_value asks the target", [OP.entry_value, 1, OP.reg0 + 1], 77],
  ])("computes: %s", (_, bytes, address) => {
    expect(locate(...bytes)).toEqual({ kind: "memory", address });
  });

  it.each([
    ["const4s extends its sign", [OP.const4s, 0xf9, 0xff, 0xff, 0xff], 0xfffffffffffffff9n],
    ["addr takes eight bytes", [OP.addr, 1, 2, 3, 4, 5, 6, 7, 0x88], 0x8807060504030201n],
    ["a sum keeps every bit", [lit(1), lit(31), lit(31), OP.plus, OP.shl, OP.plus_uconst, 1], 0x4000000000000001n],
    ["shr fills with zeros", [...MINUS_7, lit(28), OP.shr], 0xfffffffffn],
  ])("computes in 64 bits: %s", (_, bytes, word) => {
    expect(evaluateWord(Uint8Array.from(bytes), { target, addressBytes: 8 })).toBe(word);
  });

  it("loses only the pieces that are unknown", () => {
    const unknown = [OP.entry_value, 1, OP.reg0, OP.stack_value, OP.piece, 4];
    const { pieces } = locate(
      OP.reg0 + 3,
      OP.piece,
      4,
      OP.piece,
      2,
      ...unknown,
      OP.implicit_value,
      1,
      9,
      OP.bit_piece,
      3,
      1,
    );
    expect(pieces).toEqual([
      { location: { kind: "register", register: 3 }, bitSize: 32, bitOffset: 0 },
      { location: { kind: "optimized-out" }, bitSize: 16, bitOffset: 0 },
      { location: { kind: "optimized-out" }, bitSize: 32, bitOffset: 0 },
      { location: { kind: "value", bytes: Uint8Array.of(9) }, bitSize: 3, bitOffset: 1 },
    ]);
  });

  it.each([
    ["is empty", []],
    ["needs an unknown register", [OP.breg0, 0]],
    ["divides by zero", [lit(1), lit(0), OP.div]],
    ["has an unknown operation", [lit(1), 0xe7]],
  ])("is optimized out when it %s", (_, bytes) => {
    expect(locate(...bytes)).toEqual({ kind: "optimized-out" });
  });

  it("names the memory that it could not read", () => {
    expect(locate(lit(8), OP.deref, lit(1), OP.plus)).toEqual({ kind: "unreadable", address: 8 });
  });

  it("is malformed when it loops, or empties its stack", () => {
    expect(() => locate(OP.skip, 0xfd, 0xff)).toThrow(MalformedImage);
    expect(() => locate(lit(1), OP.plus)).toThrow(MalformedImage);
  });
});
