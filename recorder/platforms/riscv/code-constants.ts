import type { ElfFile } from "../../../debuginfo/index.js";
import { decode } from "../../../emulator/riscv/cpu/decoder.js";
import type { Instruction } from "../../../emulator/riscv/cpu/instruction.js";
import { GENERAL_REGISTERS } from "../../../emulator/riscv/cpu/registers.js";

export interface CodeConstants {
  /** The numbers that the code builds in registers. */
  values: Set<number>;
  /** The addresses among them that it stores a word to. */
  stores: Set<number>;
}

/** NaN for a result that is not known. */
function resultOf({ name, rs1, rs2, immediate }: Instruction, pc: number, known: Float64Array): number {
  if (name === "addi" || name === "addiw") return known[rs1] + immediate;
  if (name === "lui") return immediate;
  if (name === "auipc") return pc + immediate;
  if (name === "slli") return known[rs1] * 2 ** immediate;
  return name === "add" ? known[rs1] + known[rs2] : Number.NaN;
}

/** Reads the code once from top to bottom. A compiler builds a constant just before its use, so jumps hardly matter. */
export function constantsIn({ segments, sections }: ElfFile): CodeConstants {
  const found: CodeConstants = { values: new Set(), stores: new Set() };
  const known = new Float64Array(GENERAL_REGISTERS.length).fill(Number.NaN, 1);
  const codeEnds = sections.flatMap(({ executable, address, size }) => (executable ? [address + size] : []));
  for (const { bytes, virtualAddress } of segments.filter(({ executable }) => executable)) {
    const end = codeEnds.length > 0 ? Math.min(Math.max(...codeEnds) - virtualAddress, bytes.length) : bytes.length;
    for (let at = 0, instruction = decode(bytes, 0, end); instruction; instruction = decode(bytes, at, end)) {
      const { name, rd, rs1, immediate, length } = instruction;
      if (name === "sw") found.stores.add(known[rs1] + immediate);
      if (rd !== 0) {
        known[rd] = resultOf(instruction, virtualAddress + at, known);
        if (!Number.isNaN(known[rd])) found.values.add(known[rd]);
      }
      at += length;
    }
  }
  return found;
}
