import type { Inspector } from "../../emulator/core/inspector.js";
import type { VirtualAddress } from "../../emulator/core/types.js";
import { IMMEDIATE, type Instruction, type Operand, REGISTER } from "../../emulator/x86/cpu/instruction.js";
import { EBP, ESP, USER_RING } from "../../emulator/x86/cpu/registers.js";
import type { FrameRules, Resumption } from "../frames.js";
import { asX86Instruction } from "./concrete.js";
import { frameLayoutAt, PLAIN_FRAME } from "./frame-layout.js";

/** How far above the stack pointer of a trap's entry code the frame that the CPU pushed can be. */
const ENTRY_CODE_REACH = 256;
const CALL_OPCODE = 0xe8;
const CALL_LENGTH = 5;
const INT_LENGTH = 2;
/** Where a frame from user mode keeps its stack pointer. */
const FRAME_ESP = 12;

function is(operand: Operand, register: number): boolean {
  return operand.kind === REGISTER && operand.register === register;
}

/** How many instructions set up a frame pointer, make room for locals and save registers. */
function setupLength(code: Instruction[]): number {
  const push = code.findIndex(({ name }) => name !== "nop");
  if (code[push]?.name !== "push" || !is(code[push].a, EBP)) return 0;
  let count = push + 1;
  // The optimiser may put a register's first value between the two instructions that make the frame.
  while (code[count]?.a.kind === REGISTER && ["mov", "xor"].includes(code[count].name) && !is(code[count].a, EBP))
    count++;
  if (code[count]?.name !== "mov" || !is(code[count].b, ESP)) return 0;
  count++;
  if (code[count]?.name === "sub" && is(code[count].a, ESP) && code[count].b.kind === IMMEDIATE) count++;
  while (code[count]?.name === "push" && code[count].a.kind === REGISTER) count++;
  return count;
}

/** A frame that the kernel built for `iret` itself, known by its two selectors of ring 3. */
function preparedUserFrame(view: Inspector, top: VirtualAddress): Resumption | undefined {
  for (let frame = top; frame <= top + ENTRY_CODE_REACH; frame += 4) {
    const [pc, cs, flags, esp, ss] = [0, 4, 8, 12, 16].map((offset) => view.readNumber(frame + offset) ?? 0);
    const isUserSelector = (selector: number): boolean =>
      (selector & USER_RING) === USER_RING && selector > 7 && selector < 0x100;
    if (isUserSelector(cs) && isUserSelector(ss) && cs !== ss && flags >= 0x200 && flags < 0x1000) {
      return { pc, stackPointer: esp };
    }
  }
  return undefined;
}

export const frames: FrameRules = {
  layoutAt: frameLayoutAt,
  plain: PLAIN_FRAME,
  prologueOf(decoded) {
    const code = decoded.map(asX86Instruction);
    const hasFramePointer = code.some(({ name, a, b }) => name === "mov" && is(a, EBP) && is(b, ESP));
    return { length: setupLength(code), hasFramePointer };
  },
  followsCall: (view, address, root) => view.readNumber(address - CALL_LENGTH, 1, root) === CALL_OPCODE,
  trapLength: INT_LENGTH,
  interruptedBy({ view, stackPointer: top, framePointer, cfa, openTrap, isCurrent }) {
    if (cfa !== undefined) return undefined;
    const trap = openTrap({ lowest: top, highest: top + ENTRY_CODE_REACH });
    if (trap?.frame != null) {
      if (framePointer >= top && framePointer < trap.frame) return undefined;
      const pc = view.readNumber(trap.frame);
      const last = trap.pc + (trap.source === "software" ? INT_LENGTH : 0);
      // `exec` and signals rewrite the frame, and then the registers of the trap no longer apply.
      if (isCurrent(trap) && pc !== undefined && pc >= trap.pc && pc <= last) return { pc, trap };
    }
    return framePointer >= top && framePointer < top + ENTRY_CODE_REACH ? undefined : preparedUserFrame(view, top);
  },
  resumptionAt(view) {
    const [pc, stackPointer] = [0, FRAME_ESP].map((offset) => view.readNumber(view.stackPointer + offset));
    return pc === undefined || stackPointer === undefined ? undefined : { pc, stackPointer };
  },
};
