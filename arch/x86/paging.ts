import {
  frameAddress,
  LARGE_PAGE_MASK,
  PTE_ACCESSED,
  PTE_DIRTY,
  PTE_GLOBAL,
  PTE_LARGE,
  PTE_PRESENT,
  PTE_USER,
  PTE_WRITABLE,
} from "../../emulator/x86/cpu/page-table.js";
import { rightsOf } from "../../emulator/x86/inspector.js";
import type { Entry, Paging } from "../paging.js";

const ABSENT: Entry = { kind: "absent" };
const FLAG_NAMES = [
  [PTE_PRESENT, "P"],
  [PTE_WRITABLE, "W"],
  [PTE_USER, "U"],
  [PTE_ACCESSED, "A"],
  [PTE_DIRTY, "D"],
  [PTE_LARGE, "PS"],
  [PTE_GLOBAL, "G"],
] as const;

export const paging: Paging = {
  levels: 2,
  entrySize: 4,
  rootRegister: "cr3",
  rootOf: (register) => frameAddress(Number(register)),
  decode(value, level) {
    const entry = Number(value);
    if ((entry & PTE_PRESENT) === 0) return ABSENT;
    const rights = rightsOf(entry);
    if (level === 1) return { kind: "page", frame: frameAddress(entry), rights };
    if (entry & PTE_LARGE) return { kind: "page", frame: frameAddress(entry & ~LARGE_PAGE_MASK), rights };
    return { kind: "table", frame: frameAddress(entry), rights };
  },
  flagNames: (entry) => FLAG_NAMES.flatMap(([bit, name]) => (Number(entry) & bit ? [name] : [])),
  setByCpu: BigInt(PTE_ACCESSED | PTE_DIRTY),
  isPresentSql: (column) => `${column} & ${PTE_PRESENT}`,
};
