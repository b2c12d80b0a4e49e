import { PAGE_SHIFT } from "../../emulator/core/types.js";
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
const OPEN = PTE_PRESENT | PTE_WRITABLE | PTE_USER;
const FLAG_NAMES = [
  [PTE_PRESENT, "P", "present"],
  [PTE_WRITABLE, "W", "writable"],
  [PTE_USER, "U", "user"],
  [PTE_ACCESSED, "A", "accessed"],
  [PTE_DIRTY, "D", "dirty"],
  [PTE_LARGE, "PS", "large"],
  [PTE_GLOBAL, "G", "global"],
] as const;

export const paging: Paging = {
  levels: 2,
  levelNames: ["table", "directory"],
  rootName: "directory",
  entrySize: 4,
  rootRegister: "cr3",
  kernelHasOwnRoot: false,
  rootOf: (register) => frameAddress(Number(register)),
  decode(value, level) {
    const entry = Number(value);
    if ((entry & PTE_PRESENT) === 0) return ABSENT;
    const rights = rightsOf(entry);
    if (level === 1) return { kind: "page", frame: frameAddress(entry), rights };
    if (entry & PTE_LARGE) return { kind: "page", frame: frameAddress(entry & ~LARGE_PAGE_MASK), rights };
    return { kind: "table", frame: frameAddress(entry), rights };
  },
  frameOf: (entry) => frameAddress(Number(entry)),
  flagNames: (entry) => FLAG_NAMES.flatMap(([bit, name]) => (Number(entry) & bit ? [name] : [])),
  flagLegend: "Present, Writable, User, Accessed, Dirty, PS for a large page, and Global",
  inWords(value) {
    const entry = Number(value);
    const words = FLAG_NAMES.flatMap(([bit, , word]) => (entry & bit ? [word] : []));
    return (entry & PTE_PRESENT ? words : ["absent", ...words]).join(" ");
  },
  setByCpu: BigInt(PTE_ACCESSED | PTE_DIRTY),
  isPresentSql: (column) => `${column} & ${PTE_PRESENT}`,
  isOpenSql: (column) => `${column} & ${OPEN} = ${OPEN}`,
  frameNumberSql: (column) => `${column} >> ${PAGE_SHIFT}`,
};
