import type { Inspector } from "../../emulator/core/inspector.js";
import { PAGE_SIZE, type VirtualAddress } from "../../emulator/core/types.js";
import { SP } from "../../emulator/riscv/cpu/registers.js";
import { type CodeSurvey, MAX_KERNEL_STACK_BYTES, type StackUse } from "../stack-use.js";
import { asRiscvInstruction } from "./concrete.js";
import { instructions } from "./instructions.js";

/** No register holds it. A stack reaches up to the next unmapped page; one with no such guard is taken to be a page. */
function kernelStackTop(view: Inspector, bottom: VirtualAddress): VirtualAddress {
  for (let top = bottom + PAGE_SIZE; top <= bottom + MAX_KERNEL_STACK_BYTES; top += PAGE_SIZE)
    if (view.walk(top).physical === undefined) return top;
  return bottom + PAGE_SIZE;
}

/** A frame of over 2 KB is made in two steps, the second from a constant in a register. */
function survey(code: Uint8Array, address: VirtualAddress): CodeSurvey {
  const found: CodeSurvey = { callees: [], reservations: [] };
  const constants = new Map<number, number | undefined>([[0, 0]]);
  for (let at = 0, next = instructions.decode(code, 0); next; at += next.length, next = instructions.decode(code, at)) {
    const { name, rd, rs1, rs2, immediate } = asRiscvInstruction(next);
    const callee = instructions.flowOf(next) === "call" ? instructions.targetOf(next, address + at) : undefined;
    if (callee !== undefined) found.callees.push(callee);
    if (rd === SP && rs1 === SP) {
      const other = constants.get(rs2) ?? 0;
      const bytes = name === "addi" ? -immediate : name === "add" ? -other : name === "sub" ? other : 0;
      if (bytes > 0) found.reservations.push({ pc: address + at, bytes });
    } else if (rd !== 0) {
      const base = name === "lui" ? 0 : name === "addi" || name === "addiw" ? constants.get(rs1) : undefined;
      constants.set(rd, base === undefined ? undefined : base + immediate);
    }
  }
  return found;
}

export const stackUse: StackUse = { kernelStackTop, depthSql: "esp", survey };
