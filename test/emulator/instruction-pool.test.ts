import fc from "fast-check";
import { expect, it } from "vitest";
import { decode } from "../../emulator/x86/cpu/decoder.js";
import { InstructionPool } from "../../emulator/x86/instruction-pool.js";

function poolOver(code) {
  const bytes = Uint8Array.from(code);
  return { bytes, pool: new InstructionPool({ bytes, view: new DataView(bytes.buffer) }) };
}

/** Few bytes, so that many instructions start alike and differ only in length or in their last byte. */
const byte = fc.constantFrom(0x00, 0x01, 0x04, 0x05, 0x0f, 0x24, 0x25, 0x44, 0x66, 0x67, 0x84, 0x8b, 0xb8, 0xc7);

it("gives what the decoder gives, whatever it has seen before", () => {
  const holds = fc.property(fc.array(byte, { minLength: 400, maxLength: 400 }), fc.boolean(), (code, code32) => {
    const { bytes, pool } = poolOver(code);
    for (const wide of [true, code32]) {
      for (let at = 0; at < bytes.length; at++)
        expect(pool.decode(at, bytes.length, wide)).toEqual(decode(bytes, at, bytes.length, wide));
    }
  });
  fc.assert(holds, { seed: 1, numRuns: 20 });
});

it("shares an instruction between addresses, but not with one whose last byte differs", () => {
  // mov dword [esp+4], imm32 takes eight bytes.
  const store = (last) => [0xc7, 0x44, 0x24, 0x04, 0, 0, 0, last];
  const { pool } = poolOver([...store(1), ...store(2), ...store(1)]);
  const [first, second, third] = [0, 8, 16].map((at) => pool.decode(at, 24, true));
  expect(third).toBe(first);
  expect([first.b.value, second.b.value]).toEqual([0x01000000, 0x02000000]);
});
