import type { Rights } from "../emulator/core/inspector.js";
import { PAGE_SIZE, type PhysicalAddress } from "../emulator/core/types.js";

export type Entry =
  | { kind: "absent" }
  /** A table's rights are the most that the entries in it can grant. */
  | { kind: "table" | "page"; frame: PhysicalAddress; rights: Rights };

/** The format of page tables. Level 1 maps pages, and the root is at level `levels`. */
export interface Paging {
  levels: number;
  /** What a table of each level is called, from level 1 up. */
  levelNames: readonly string[];
  /** What follows the word "page" in the name of a whole tree of tables. */
  rootName: string;
  /** In bytes. A table fills one page. */
  entrySize: number;
  /** The control register that selects the root. */
  rootRegister: string;
  /** Whether the kernel runs on tables of its own, in which programs are absent, as it is in theirs. */
  kernelHasOwnRoot: boolean;
  rootOf(register: bigint): PhysicalAddress;
  decode(entry: bigint, level: number): Entry;
  /** The frame in an entry of level 1, present or not. */
  frameOf(entry: bigint): PhysicalAddress;
  /** The manual's short names for the flags that are set. */
  flagNames(entry: bigint): string[];
  /** What those names stand for, as a phrase. */
  flagLegend: string;
  /** `present writable user` */
  inWords(entry: bigint): string;
  /** The bits that the CPU sets by itself, which is no recorded write. */
  setByCpu: bigint;
  /** The SQL condition that a column holds a present entry. */
  isPresentSql(column: string): string;
  /** Likewise for an entry of level 1 through which programs may write; and the number of its frame. */
  isOpenSql(column: string): string;
  frameNumberSql(column: string): string;
}

export function entriesPerTable({ entrySize }: Paging): number {
  return PAGE_SIZE / entrySize;
}

/** How many bytes one entry of a level maps. */
export function spanOf(paging: Paging, level: number): number {
  return PAGE_SIZE * entriesPerTable(paging) ** (level - 1);
}
