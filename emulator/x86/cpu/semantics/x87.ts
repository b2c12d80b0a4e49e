/** The way into the x87 unit, whose instructions are in ../x87/forms.ts. */

import { INSTRUCTION_START } from "../../../core/layout.js";
import { DEVICE_NOT_AVAILABLE, Fault, invalidOpcode } from "../fault.js";
import { type Execute, type Instruction, MEMORY } from "../instruction.js";
import { CR0, CR0_EM, CR0_MP, CR0_TS, CS, SELECTOR } from "../registers.js";
import { CONTROL_FORMS, type Form, X87_FORMS } from "../x87/forms.js";
import { C1, LAST_CS, LAST_IP, LAST_OPCODE, LAST_OPERAND, LAST_OPERAND_SELECTOR, Unit } from "../x87/unit.js";

const MODRM_REG = 0x38;
const NO_WAIT_PREFIX = "fn";

/** The eleven bits that tell x87 instructions apart. */
function codeOf(opcode: number, modrm: number): number {
  return ((opcode & 7) << 8) | modrm;
}

const FORMS = new Map(X87_FORMS.map((form) => [codeOf(form.opcode, form.modrm), form]));
const unit = new Unit();

/** Which x87 instruction this is; undefined if the encoding is reserved. */
export function x87FormOf({ opcode, modrm, a }: Instruction): Form | undefined {
  return FORMS.get(codeOf(opcode, a.kind === MEMORY ? modrm & MODRM_REG : modrm));
}

function notAvailable(cr0: number): Fault {
  return new Fault(DEVICE_NOT_AVAILABLE, undefined, `the x87 is turned off by CR0.${cr0 & CR0_EM ? "EM" : "TS"}`);
}

export const x87 = {
  fwait({ words }) {
    if (words[CR0] & CR0_MP && words[CR0] & CR0_TS) throw notAvailable(CR0_TS);
    unit.load(words);
    unit.wait();
  },
  x87(cpu, instruction) {
    const { words } = cpu;
    const { a, opcode, modrm } = instruction;
    if (words[CR0] & (CR0_EM | CR0_TS)) throw notAvailable(words[CR0]);
    const form = x87FormOf(instruction);
    if (!form) throw invalidOpcode("the bytes are not an x87 instruction");
    unit.load(words);
    const isControl = CONTROL_FORMS.has(form);
    if (!isControl || !form.name.startsWith(NO_WAIT_PREFIX)) unit.wait();
    if (!isControl) {
      const { state } = unit;
      unit.setStatus(C1, 0);
      state[LAST_IP] = words[INSTRUCTION_START];
      state[LAST_CS] = words[SELECTOR + CS];
      state[LAST_OPCODE] = codeOf(opcode, modrm);
      if (a.kind === MEMORY) {
        state[LAST_OPERAND] = cpu.offsetOf(a);
        state[LAST_OPERAND_SELECTOR] = words[SELECTOR + a.segment];
      }
    }
    form.action(unit, cpu, instruction);
    unit.commit(words);
  },
} satisfies Record<string, Execute>;
