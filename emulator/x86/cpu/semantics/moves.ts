/** Moves, exchanges, the stack, and the instructions that set single flags. */
import type { Cpu } from "../cpu.js";
import { generalProtection } from "../fault.js";
import {
  arithmeticFlags,
  conditionHolds,
  FLAGS_ADD,
  FLAGS_SUBTRACT,
  readEflags,
  setFlags,
  setOperandFlags,
  signExtend,
  zeroExtend,
} from "../flags.js";
import type { Execute } from "../instruction.js";
import {
  ARITHMETIC_FLAGS,
  CF,
  DF,
  EAX,
  EBP,
  EBX,
  ECX,
  EDI,
  EDX,
  ESP,
  IF,
  INTERRUPT_SHADOW,
  OF,
  SS,
  SYSTEM_FLAGS,
  TF,
  VM,
  ZF,
} from "../registers.js";
import { checkVirtual8086Privilege, hasIoPrivilege } from "../traps.js";

const MAX_NESTING = 31;

function requireIoPrivilege(cpu: Cpu): void {
  if (!hasIoPrivilege(cpu.words)) throw generalProtection(0, "changing IF needs I/O privilege");
}

export function holdOffInterrupts(cpu: Cpu): void {
  cpu.words[INTERRUPT_SHADOW] = 1;
  cpu.requestAttention();
}

export const moves = {
  nop() {},
  mov: (cpu, { a, b }) => cpu.write(a, cpu.read(b)),
  movsx: (cpu, { a, b }) => cpu.write(a, signExtend(cpu.read(b), b.width)),
  lea: (cpu, { a, b }) => cpu.write(a, cpu.offsetOf(b)),
  cmovcc(cpu, { a, b, opcode }) {
    // The source is read, and may fault, whatever the condition.
    const value = cpu.read(b);
    if (conditionHolds(cpu.words, opcode)) cpu.write(a, value);
  },
  xchg(cpu, { a, b }) {
    const value = cpu.readToModify(a);
    cpu.write(a, cpu.read(b));
    cpu.write(b, value);
  },
  xadd(cpu, { a, b }) {
    const left = cpu.readToModify(a);
    const right = cpu.read(b);
    cpu.write(a, (left + right) | 0);
    if (a.kind !== b.kind || a.register !== b.register || a.shift !== b.shift) cpu.write(b, left);
    setOperandFlags(cpu.words, FLAGS_ADD, left, right, a.width);
  },
  cmpxchg(cpu, { a, b }) {
    const value = cpu.readToModify(a);
    const expected = zeroExtend(cpu.words[EAX], a.width) | 0;
    cpu.write(a, value === expected ? cpu.read(b) : value);
    if (value !== expected) cpu.setRegister(EAX, a.width, value);
    setOperandFlags(cpu.words, FLAGS_SUBTRACT, expected, value, a.width);
  },
  cmpxchg8b(cpu, { a }) {
    const { words } = cpu;
    const offset = cpu.offsetOf(a);
    cpu.checkStore(a.segment, offset, 8);
    const low = cpu.load(a.segment, offset, 4);
    const high = cpu.load(a.segment, (offset + 4) | 0, 4);
    const equal = low === words[EAX] && high === words[EDX];
    cpu.store(a.segment, offset, 4, equal ? words[EBX] : low);
    cpu.store(a.segment, (offset + 4) | 0, 4, equal ? words[ECX] : high);
    words[EAX] = low;
    words[EDX] = high;
    setFlags(words, ZF, equal ? ZF : 0);
  },
  xlat: (cpu, { a, b }) => cpu.write(a, cpu.load(b.segment, (cpu.offsetOf(b) + cpu.read(a)) & b.addressMask, 1)),
  salc: (cpu, { a }) => cpu.write(a, -(arithmeticFlags(cpu.words) & CF) | 0),

  push: (cpu, { a, size }) => cpu.push(cpu.read(a), size),
  pop: (cpu, { a, size }) => cpu.write(a, cpu.pop(size)),
  pusha(cpu, { size }) {
    const top = cpu.words[ESP];
    for (let register = EAX; register <= EDI; register++) cpu.push(register === ESP ? top : cpu.words[register], size);
  },
  popa(cpu, { size }) {
    const values: number[] = [];
    for (let count = 0; count < 8; count++) values.push(cpu.pop(size));
    for (let register = EAX; register <= EDI; register++) {
      if (register !== ESP) cpu.setRegister(register, size, values[EDI - register]);
    }
  },
  enter(cpu, { a, b, size }) {
    const { words, stackMask } = cpu;
    const level = b.value & MAX_NESTING;
    cpu.push(words[EBP], size);
    const frame = words[ESP];
    for (let outer = 1; outer < level; outer++)
      cpu.push(cpu.load(SS, (words[EBP] - outer * size) & stackMask, size), size);
    if (level > 0) cpu.push(frame, size);
    cpu.releaseStack(-a.value);
    cpu.checkStore(SS, words[ESP] & stackMask, size);
    cpu.setRegister(EBP, size, frame);
  },
  leave(cpu, { size }) {
    cpu.setBits(ESP, cpu.stackMask, cpu.words[EBP]);
    cpu.setRegister(EBP, size, cpu.pop(size));
  },

  pushf(cpu, { size }) {
    checkVirtual8086Privilege(cpu);
    cpu.push(readEflags(cpu.words) & ~VM, size);
  },
  sahf: (cpu) => setFlags(cpu.words, ARITHMETIC_FLAGS & ~OF, cpu.words[EAX] >> 8),
  lahf: (cpu) => cpu.setBits(EAX, 0xff00, readEflags(cpu.words) << 8),
  clc: (cpu) => setFlags(cpu.words, CF, 0),
  stc: (cpu) => setFlags(cpu.words, CF, CF),
  cmc: (cpu) => setFlags(cpu.words, CF, ~arithmeticFlags(cpu.words)),
  cld: (cpu) => cpu.setBits(SYSTEM_FLAGS, DF, 0),
  std: (cpu) => cpu.setBits(SYSTEM_FLAGS, DF, DF),
  cli(cpu) {
    requireIoPrivilege(cpu);
    cpu.setBits(SYSTEM_FLAGS, IF, 0);
  },
  sti(cpu) {
    requireIoPrivilege(cpu);
    // Unlike a load of SS, it does not put off a single-step trap.
    if ((cpu.words[SYSTEM_FLAGS] & (IF | TF)) === 0) holdOffInterrupts(cpu);
    cpu.setBits(SYSTEM_FLAGS, IF, IF);
  },
} satisfies Record<string, Execute>;
