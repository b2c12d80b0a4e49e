/** String instructions. A repeated one is a single step, unless it faults, is very long or runs under TF. */

import { INSTRUCTION_START } from "../../../core/layout.js";
import { type i32, PAGE_OFFSET_MASK, PAGE_SIZE, RAM_SIZE } from "../../../core/types.js";
import type { Cpu } from "../cpu.js";
import { arithmeticFlags, FLAGS_SUBTRACT, setOperandFlags } from "../flags.js";
import { type Execute, type Instruction, MEMORY, type Operand, REPEAT_WHILE_EQUAL } from "../instruction.js";
import { DF, ECX, EIP, SYSTEM_FLAGS, TF, ZF } from "../registers.js";
import { checkPort } from "./ports.js";

/** A piece is one item, or all in a page that can be moved at once. More take further steps, so that limits hold. */
const PIECES_PER_STEP = 256;
const staging = new Uint8Array(PAGE_SIZE);
const stagingView = new DataView(staging.buffer);

/** Handles up to `items` items at once, all within one page of each operand. Returns how many; 0 to decline. */
type Bulk = (cpu: Cpu, instruction: Instruction, items: number) => number;

function advance(cpu: Cpu, operand: Operand, items: number): void {
  if (operand.kind !== MEMORY) return;
  const distance = (cpu.words[SYSTEM_FLAGS] & DF ? -items : items) * operand.width;
  cpu.setBits(operand.register, operand.addressMask, cpu.words[operand.register] + distance);
}

/** How many whole items lie between a memory operand and the end of its page, segment or address range. */
function itemsInReach(cpu: Cpu, operand: Operand, items: number, write: boolean): number {
  if (operand.kind !== MEMORY) return items;
  const offset = cpu.offsetOf(operand);
  if (cpu.refusal(operand.segment, offset, operand.width, write)) return 0;
  const linear = cpu.linear(operand.segment, offset, operand.width, write);
  const room = PAGE_SIZE - Math.max(linear & PAGE_OFFSET_MASK, offset & PAGE_OFFSET_MASK);
  const reach = Math.min(items, Math.floor(room / operand.width));
  return cpu.refusal(operand.segment, offset, reach * operand.width, write) ? 0 : reach;
}

function linearOf(cpu: Cpu, operand: Operand, write: boolean): i32 {
  return cpu.linear(operand.segment, cpu.offsetOf(operand), operand.width, write);
}

function repeated(once: Execute, bulk: Bulk | undefined, compares = false): Execute {
  return (cpu, instruction) => {
    const { words } = cpu;
    const { a, b, repeat, addressMask } = instruction;
    if (repeat === 0) {
      once(cpu, instruction);
      advance(cpu, a, 1);
      advance(cpu, b, 1);
      return;
    }
    for (let pieces = words[SYSTEM_FLAGS] & TF ? 1 : PIECES_PER_STEP; (words[ECX] & addressMask) !== 0; pieces--) {
      if (pieces === 0) {
        words[EIP] = words[INSTRUCTION_START];
        return;
      }
      let items = 0;
      if (bulk && (words[SYSTEM_FLAGS] & (DF | TF)) === 0) {
        items = (words[ECX] & addressMask) >>> 0;
        items = itemsInReach(cpu, a, itemsInReach(cpu, b, items, false), true);
        if (items > 0) items = bulk(cpu, instruction, items);
      }
      if (items === 0) {
        once(cpu, instruction);
        items = 1;
      }
      advance(cpu, a, items);
      advance(cpu, b, items);
      cpu.setBits(ECX, addressMask, words[ECX] - items);
      if (compares && ((arithmeticFlags(words) & ZF) !== 0) !== (repeat === REPEAT_WHILE_EQUAL)) return;
    }
  };
}

const move: Execute = (cpu, { a, b }) => cpu.write(a, cpu.read(b));
const compare: Execute = (cpu, { a, b }) => {
  // The manual does not say which operand faults if both would. In QEMU it is the one at EDI.
  const subtrahend = cpu.read(b);
  setOperandFlags(cpu.words, FLAGS_SUBTRACT, cpu.read(a), subtrahend, a.width);
};

const copyInBulk: Bulk = (cpu, { a, b }, items) => {
  const source = linearOf(cpu, b, false);
  const from = cpu.mmu.physical(source, false, cpu.mode);
  const target = linearOf(cpu, a, true);
  const to = cpu.mmu.physical(target, true, cpu.mode);
  const length = items * a.width;
  // A copy onto its own tail repeats a pattern, which a block move would not.
  if (from >= RAM_SIZE || to >= RAM_SIZE || (to > from && to < from + length)) return 0;
  cpu.mmu.writeRange(target, to, cpu.mmu.readRange(source, from, length));
  return items;
};

const fillInBulk: Bulk = (cpu, { a, b }, items) => {
  const target = linearOf(cpu, a, true);
  const to = cpu.mmu.physical(target, true, cpu.mode);
  if (to >= RAM_SIZE) return 0;
  const length = items * a.width;
  const word = Math.imul(cpu.read(b), a.width === 1 ? 0x01010101 : a.width === 2 ? 0x00010001 : 1);
  if (length === PAGE_SIZE) {
    cpu.mmu.fillPage(target, to, word);
  } else {
    for (let at = 0; at < length; at += 4) stagingView.setInt32(at, word, true);
    cpu.mmu.writeRange(target, to, staging.subarray(0, length));
  }
  return items;
};

const inputInBulk: Bulk = (cpu, { a, b }, items) => {
  const port = checkPort(cpu, b, a.width);
  const target = linearOf(cpu, a, true);
  const to = cpu.mmu.physical(target, true, cpu.mode);
  if (to >= RAM_SIZE) return 0;
  const moved = cpu.host.readPortBlock(port, a.width, staging.subarray(0, items * a.width));
  if (moved > 0) cpu.mmu.writeRange(target, to, staging.subarray(0, moved));
  return moved / a.width;
};

const outputInBulk: Bulk = (cpu, { a, b }, items) => {
  const port = checkPort(cpu, a, b.width);
  const source = linearOf(cpu, b, false);
  const from = cpu.mmu.physical(source, false, cpu.mode);
  if (from >= RAM_SIZE) return 0;
  return cpu.host.writePortBlock(port, b.width, cpu.mmu.readRange(source, from, items * b.width)) / b.width;
};

export const strings = {
  movs: repeated(move, copyInBulk),
  stos: repeated(move, fillInBulk),
  lods: repeated(move, undefined),
  cmps: repeated(compare, undefined, true),
  scas: repeated(compare, undefined, true),
  ins: repeated((cpu, { a, b }) => {
    const port = checkPort(cpu, b, a.width);
    // A fault must not swallow the device's data.
    cpu.checkStore(a.segment, cpu.offsetOf(a), a.width);
    cpu.write(a, cpu.host.readPort(port, a.width));
  }, inputInBulk),
  outs: repeated((cpu, { a, b }) => cpu.host.writePort(checkPort(cpu, a, b.width), b.width, cpu.read(b)), outputInBulk),
} satisfies Record<string, Execute>;
