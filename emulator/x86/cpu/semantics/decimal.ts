/** The adjustments for binary-coded decimal arithmetic. */
import { DIVIDE_ERROR, Fault } from "../fault.js";
import { arithmeticFlags, setFlags, setResultFlags } from "../flags.js";
import type { Execute } from "../instruction.js";
import { AF, CF, EAX } from "../registers.js";

function adjustPacked(sign: 1 | -1): Execute {
  return (cpu) => {
    const before = cpu.words[EAX] & 0xff;
    const flags = arithmeticFlags(cpu.words);
    let result = before;
    let carries = 0;
    if ((before & 15) > 9 || flags & AF) {
      result += sign * 6;
      carries = AF | (result & 0x100 ? CF : 0);
    }
    if (before > 0x99 || flags & CF) {
      result += sign * 0x60;
      carries |= CF;
    }
    cpu.setRegister(EAX, 1, result);
    setResultFlags(cpu.words, result, 1, carries);
  };
}

function adjustUnpacked(sign: 1 | -1): Execute {
  return (cpu) => {
    const adjusts = (cpu.words[EAX] & 15) > 9 || (arithmeticFlags(cpu.words) & AF) !== 0;
    cpu.setRegister(EAX, 2, (cpu.words[EAX] + (adjusts ? sign * 0x106 : 0)) & 0xff0f);
    setFlags(cpu.words, AF | CF, adjusts ? AF | CF : 0);
  };
}

export const decimal = {
  daa: adjustPacked(1),
  das: adjustPacked(-1),
  aaa: adjustUnpacked(1),
  aas: adjustUnpacked(-1),
  aam(cpu, { a }) {
    if (a.value === 0) throw new Fault(DIVIDE_ERROR, undefined, "the base is zero");
    const value = cpu.words[EAX] & 0xff;
    cpu.setRegister(EAX, 2, (Math.floor(value / a.value) << 8) | (value % a.value));
    setResultFlags(cpu.words, value % a.value, 1, 0);
  },
  aad(cpu, { a }) {
    const result = (cpu.words[EAX] + ((cpu.words[EAX] >> 8) & 0xff) * a.value) & 0xff;
    cpu.setRegister(EAX, 2, result);
    setResultFlags(cpu.words, result, 1, 0);
  },
} satisfies Record<string, Execute>;
