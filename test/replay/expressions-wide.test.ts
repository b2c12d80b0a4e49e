import { describe, expect, it } from "vitest";
import { I386 } from "../../arch/x86/architecture.js";
import { print, staticScope } from "./expressions-scope.js";

describe("an expression where a pointer has eight bytes", () => {
  const text = Buffer.from("far\0");
  const scope = staticScope(undefined, {
    arch: { ...I386, elf: { ...I386.elf, addressBytes: 8 } },
    register: (name) => ({ eax: 0x8000000000087fffn, esp: 0x3ffffff000n })[name],
    readMemory(address, length) {
      const offset = address - 0x3ffffff000;
      return offset >= 0 && offset + length <= text.length ? text.subarray(offset, offset + length) : undefined;
    },
  });

  it.each([
    ["sizeof(char *)", "8"],
    ["sizeof(long)", "8"],
    ["sizeof(1l)", "8"],
    ["sizeof(int)", "4"],
    ["(unsigned long) $eax", "9223372036855332863"],
    ["$sp + 8", "(void *) 0x3ffffff008"],
    ["(char *) $sp", '0x3ffffff000 "far"'],
    ["((char *) $sp)[1]", "97 'a'"],
    ["(char *) $sp - (char *) 0", "274877902848"],
    ["(void *) 0xffffffff80000000", "(void *) 0xffffffff80000000"],
  ])("gives %s as %s", (expression, expected) => {
    expect(print(expression, scope)).toBe(expected);
  });
});
