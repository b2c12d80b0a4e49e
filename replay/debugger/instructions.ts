/** Disassembling, and following branches. */

import { disassemble } from "../../arch/x86/disassembler.js";
import type { VirtualAddress } from "../../emulator/core/types.js";
import { decode, MAX_INSTRUCTION_LENGTH } from "../../emulator/x86/cpu/decoder.js";
import { IMMEDIATE, type Instruction } from "../../emulator/x86/cpu/instruction.js";
import { UnreadableMemory } from "../expressions/index.js";
import { inertLine } from "../inert-text.js";
import { scopeOf } from "./scope.js";
import type { Session } from "./session.js";

const BRANCHES = ["call", "jmp", "jcc"];

export interface InstructionView {
  address: VirtualAddress;
  length: number;
  /** `sys_sbrk+12`, or empty. */
  symbol: string;
  text: string;
}

/** Where a direct call or jump leads. */
export function branchTarget({ name, a, length }: Instruction, pc: VirtualAddress): VirtualAddress | undefined {
  return BRANCHES.includes(name) && a.kind === IMMEDIATE ? (pc + length + a.value) >>> 0 : undefined;
}

/** Up to `count` instructions in memory, from `start` until `end`. It throws only if the first cannot be read. */
export function disassembleRange(session: Session, start: number, end: number, count: number): InstructionView[] {
  const { view } = session.cursor;
  const scope = scopeOf(session);
  const bits = start > 0xfffff ? 32 : view.codeBits;
  const symbolOf = (address: number): string => {
    const symbol = scope.images.map((image) => image.symbolAt(address)).find(Boolean);
    return symbol ? inertLine(symbol.name + (address > symbol.address ? `+${address - symbol.address}` : "")) : "";
  };
  const lines: InstructionView[] = [];
  for (let address = start; address < end && lines.length < count; ) {
    const bytes = scope.readMemory(address, MAX_INSTRUCTION_LENGTH) ?? view.codeAt(address);
    if (bytes.length === 0 && lines.length === 0) throw new UnreadableMemory(address);
    if (bytes.length === 0) break;
    const { length, text } = disassemble(bytes, address, bits);
    const decoded = decode(bytes, 0, bytes.length, bits === 32);
    const target = decoded && branchTarget(decoded, address);
    const label = target === undefined ? "" : symbolOf(target);
    lines.push({ address, length, symbol: symbolOf(address), text: inertLine(label ? `${text} <${label}>` : text) });
    address += length;
  }
  return lines;
}
