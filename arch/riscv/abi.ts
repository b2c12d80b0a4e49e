/** What `debuginfo/` has to be told about RV64. */
import { addressOfWord, type ElfTarget } from "../../debuginfo/index.js";
import type { VirtualAddress } from "../../emulator/core/types.js";

const EM_RISCV = 243;

export const WORD_BYTES = 8;
export const RISCV64_ELF: ElfTarget = { machine: EM_RISCV, addressBytes: WORD_BYTES };

/** The address that a register and an offset come to. */
export function addressFrom(base: bigint, offset = 0): VirtualAddress {
  return addressOfWord(base + BigInt(offset), WORD_BYTES);
}
