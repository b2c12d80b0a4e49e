import { FOR_USER, MAY_READ, MAY_WRITE } from "../../emulator/core/inspector.js";
import type { i32, PhysicalAddress } from "../../emulator/core/types.js";
import {
  ENTRY_SIZE,
  frameAddress,
  isUsable,
  LEVELS,
  PTE_ACCESSED,
  PTE_DIRTY,
  PTE_EXECUTE,
  PTE_FRAME_SHIFT,
  PTE_GLOBAL,
  PTE_LEAF,
  PTE_READ,
  PTE_USER,
  PTE_VALID,
  PTE_WRITE,
  rootAddress,
} from "../../emulator/riscv/cpu/page-table.js";
import { rightsOf } from "../../emulator/riscv/inspector.js";
import type { Entry, Paging } from "../paging.js";

const ABSENT: Entry = { kind: "absent" };
const OPEN = PTE_VALID | PTE_WRITE | PTE_USER;
const FRAME_NUMBER_MASK = 2 ** 44 - 1;
const FLAG_NAMES = [
  [PTE_VALID, "V", "valid"],
  [PTE_READ, "R", "readable"],
  [PTE_WRITE, "W", "writable"],
  [PTE_EXECUTE, "X", "executable"],
  [PTE_USER, "U", "user"],
  [PTE_GLOBAL, "G", "global"],
  [PTE_ACCESSED, "A", "accessed"],
  [PTE_DIRTY, "D", "dirty"],
  // Left to the kernel, which marks such things as copy-on-write there.
  [1 << 8, "RSW0", "rsw0"],
  [1 << 9, "RSW1", "rsw1"],
] as const;

function halves(word: bigint): [low: i32, high: i32] {
  return [Number(BigInt.asIntN(32, word)), Number(BigInt.asIntN(32, word >> 32n))];
}

function frameOf(entry: bigint): PhysicalAddress {
  return frameAddress(...halves(entry));
}

export const paging: Paging = {
  levels: LEVELS,
  levelNames: ["leaf", "middle", "root"],
  rootName: "table",
  entrySize: ENTRY_SIZE,
  rootRegister: "satp",
  kernelHasOwnRoot: true,
  rootOf: (register) => rootAddress(...halves(register)),
  decode(entry, level) {
    const [low, high] = halves(entry);
    if ((low & PTE_VALID) === 0) return ABSENT;
    const frame = frameAddress(low, high);
    if (level > 1 && (low & PTE_LEAF) === 0) return { kind: "table", frame, rights: MAY_READ | MAY_WRITE | FOR_USER };
    // With bits that the hart refuses, a valid entry still holds its frame for the kernel.
    return { kind: "page", frame, rights: isUsable(low, high) ? rightsOf(low) : 0 };
  },
  frameOf,
  flagNames: (entry) => FLAG_NAMES.flatMap(([bit, name]) => (entry & BigInt(bit) ? [name] : [])),
  flagLegend: "Valid, Readable, Writable, eXecutable, User, Global, Accessed, Dirty, and the kernel's own two",
  inWords(entry) {
    const words = FLAG_NAMES.flatMap(([bit, , word]) => (entry & BigInt(bit) ? [word] : []));
    return (entry & BigInt(PTE_VALID) ? words : ["absent", ...words]).join(" ");
  },
  setByCpu: BigInt(PTE_ACCESSED | PTE_DIRTY),
  isPresentSql: (column) => `${column} & ${PTE_VALID}`,
  isOpenSql: (column) => `${column} & ${OPEN} = ${OPEN}`,
  frameNumberSql: (column) => `(${column} >> ${PTE_FRAME_SHIFT} & ${FRAME_NUMBER_MASK})`,
};
