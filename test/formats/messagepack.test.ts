import fc from "fast-check";
import { Unpackr } from "msgpackr";
import { expect, it } from "vitest";
import { packCanonically } from "../../recorder/format/canonical-messagepack.js";

const hex = (value: unknown) => Buffer.from(packCanonically(value)).toString("hex");

// From the MessagePack specification's table of formats.
it.each([
  [null, "c0"],
  [true, "c3"],
  [127, "7f"],
  [128, "cc80"],
  [256, "cd0100"],
  [65536, "ce00010000"],
  [2 ** 32 - 1, "ceffffffff"],
  [2 ** 32, "cb41f0000000000000"],
  [-32, "e0"],
  [-33, "d0df"],
  [-129, "d1ff7f"],
  [-32769, "d2ffff7fff"],
  ["a", "a161"],
  ["a".repeat(32), `d920${"61".repeat(32)}`],
  [Uint8Array.of(7), "c40107"],
  [new Array(16).fill(0), `dc0010${"00".repeat(16)}`],
  [{ b: [1], a: {} }, "82a1629101a16180"],
])("packs %j in its shortest form", (value, bytes) => {
  expect(hex(value)).toBe(bytes);
});

it("packs what a library reads back", () => {
  const state = fc.dictionary(
    fc.stringMatching(/^[a-z]{1,40}$/),
    fc.array(fc.oneof(fc.integer(), fc.maxSafeInteger(), fc.boolean(), fc.string()), { size: "large" }),
  );
  const unpackr = new Unpackr({ useRecords: false });
  fc.assert(
    fc.property(state, (value) => JSON.stringify(unpackr.unpack(packCanonically(value))) === JSON.stringify(value)),
    { seed: 2 },
  );
});
