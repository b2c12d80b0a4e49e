/** Branches, calls, returns and software interrupts. */

import type { i32, u16 } from "../../../core/types.js";
import type { Cpu } from "../cpu.js";
import { returnFar, transferFar } from "../far-transfers.js";
import { BOUND_RANGE, BREAKPOINT, Fault, OVERFLOW } from "../fault.js";
import { arithmeticFlags, conditionHolds, signExtend } from "../flags.js";
import { type Execute, IMMEDIATE, type Instruction, type Operand } from "../instruction.js";
import { ECX, EIP, IF, OF, SYSTEM_FLAGS, ZF } from "../registers.js";
import { NewTaskFault } from "../tasks.js";
import { checkVirtual8086Privilege, deliverException, returnFromTrap, softwareInterrupt } from "../traps.js";

function targetOf(cpu: Cpu, operand: Operand): i32 {
  return operand.kind === IMMEDIATE ? (cpu.words[EIP] + operand.value) | 0 : cpu.read(operand);
}

/** The offset and selector at a memory operand. */
export function readFarPointer(cpu: Cpu, operand: Operand): [i32, u16] {
  const offset = cpu.read(operand);
  return [offset, cpu.load(operand.segment, (cpu.offsetOf(operand) + operand.width) & operand.addressMask, 2)];
}

/** For instructions that may switch tasks: a fault in the new task must not restart them in the old one. */
function switching(execute: Execute): Execute {
  return (cpu, instruction) => {
    try {
      execute(cpu, instruction);
    } catch (error) {
      if (!(error instanceof NewTaskFault)) throw error;
      deliverException(cpu, error);
    }
  };
}

function far(isCall: boolean): Execute {
  return (cpu, { a, b, size }) => {
    const [offset, selector] = a.kind === IMMEDIATE ? [a.value, b.value] : readFarPointer(cpu, a);
    transferFar(cpu, selector, offset, size, isCall);
  };
}

function loop(goesOn: (flags: number) => boolean): Execute {
  return (cpu, { a, size, addressMask }) => {
    const count = (cpu.words[ECX] - 1) & addressMask;
    if (count !== 0 && goesOn(arithmeticFlags(cpu.words))) cpu.jump(targetOf(cpu, a), size);
    cpu.setBits(ECX, addressMask, count);
  };
}

function jump(cpu: Cpu, { a, size }: Instruction): void {
  cpu.jump(targetOf(cpu, a), size);
}

export const control = {
  jmp: jump,
  /** A jump that closes a loop which does nothing. The code cache tells it from other jumps. */
  spin(cpu, instruction) {
    if ((cpu.words[SYSTEM_FLAGS] & IF) === 0) cpu.host.froze();
    jump(cpu, instruction);
  },
  jcc(cpu, instruction) {
    if (conditionHolds(cpu.words, instruction.opcode)) jump(cpu, instruction);
  },
  jecxz(cpu, instruction) {
    if ((cpu.words[ECX] & instruction.addressMask) === 0) jump(cpu, instruction);
  },
  loop: loop(() => true),
  loope: loop((flags) => (flags & ZF) !== 0),
  loopne: loop((flags) => (flags & ZF) === 0),
  call(cpu, { a, size }) {
    const target = targetOf(cpu, a);
    cpu.push(cpu.words[EIP], size);
    cpu.jump(target, size);
  },
  ret(cpu, { a, size }) {
    cpu.jump(cpu.pop(size), size);
    cpu.releaseStack(a.value);
  },
  jmpFar: switching(far(false)),
  callFar: switching(far(true)),
  retFar(cpu, { a, size }) {
    const offset = cpu.pop(size);
    returnFar(cpu, cpu.pop(size) & 0xffff, offset, size, a.value);
  },
  int: switching((cpu, { a }) => {
    checkVirtual8086Privilege(cpu);
    softwareInterrupt(cpu, a.value);
  }),
  int3: switching((cpu) => softwareInterrupt(cpu, BREAKPOINT)),
  into: switching((cpu) => {
    if (arithmeticFlags(cpu.words) & OF) softwareInterrupt(cpu, OVERFLOW);
  }),
  iret: switching((cpu, { size }) => returnFromTrap(cpu, size)),
  bound(cpu, { a, b, size }) {
    const index = signExtend(cpu.read(a), size);
    const lower = signExtend(cpu.read(b), size);
    const upper = signExtend(cpu.load(b.segment, (cpu.offsetOf(b) + size) & b.addressMask, size), size);
    if (index < lower || index > upper) throw new Fault(BOUND_RANGE, undefined, "the index is out of bounds");
  },
} satisfies Record<string, Execute>;
