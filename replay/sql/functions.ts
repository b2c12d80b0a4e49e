/** SQL's scalar functions. docs/sql.md describes them. */
import {
  PTE_ACCESSED,
  PTE_DIRTY,
  PTE_GLOBAL,
  PTE_LARGE,
  PTE_PRESENT,
  PTE_USER,
  PTE_WRITABLE,
} from "../../emulator/x86/cpu/page-table.js";
import type { ScalarFunction } from "./definition.js";

const ENTRY_FLAGS: readonly [number, string][] = [
  [PTE_WRITABLE, "writable"],
  [PTE_USER, "user"],
  [PTE_ACCESSED, "accessed"],
  [PTE_DIRTY, "dirty"],
  [PTE_LARGE, "large"],
  [PTE_GLOBAL, "global"],
];
/** The bits of a page fault's error code. */
const [FAULT_PROTECTION, FAULT_WRITE, FAULT_USER] = [1, 2, 4];

/** A negative integer shows as its 32 bits, or if it needs them, its 64. */
export function hexOf(integer: number | bigint): string {
  const value = BigInt(integer);
  return `0x${BigInt.asUintN(value < 0 && value >= -(2 ** 31) ? 32 : 64, value).toString(16)}`;
}

export function entryInWords(entry: number): string {
  const flags = ENTRY_FLAGS.filter(([bit]) => entry & bit).map(([, word]) => word);
  return [entry & PTE_PRESENT ? "present" : "absent", ...flags].join(" ");
}

export function faultInWords(code: number): string {
  const [mode, access] = [code & FAULT_USER ? "user" : "kernel", code & FAULT_WRITE ? "write" : "read"];
  return `${mode} ${access}, ${code & FAULT_PROTECTION ? "forbidden" : "absent"}`;
}

export const SCALAR_FUNCTIONS: readonly ScalarFunction[] = [
  {
    name: "hex",
    parameters: ["value"],
    description: "an integer as 0x5000; a blob or text as in SQLite",
    value(given, { trace }) {
      const value = given.raw(0);
      return typeof value === "bigint" ? hexOf(value) : trace.get<{ hex: string }>("SELECT hex(?) AS hex", value)?.hex;
    },
  },
  {
    name: "symbol",
    parameters: ["address", "image?"],
    description: "the symbol that an address lies in, as name+0x1c",
    value(given) {
      const image = given.image(1);
      const address = image?.linkAddress(given.word(0)) ?? 0;
      const symbol = image?.debug.symbolAt(address);
      return symbol && (symbol.address === address ? symbol.name : `${symbol.name}+${hexOf(address - symbol.address)}`);
    },
  },
  {
    name: "line",
    parameters: ["address", "image?"],
    description: "the source line of an instruction, as file:line",
    value(given) {
      const place = given.image(1)?.placeOf(given.word(0));
      return place?.line === undefined ? undefined : `${place.file}:${place.line}`;
    },
  },
  {
    name: "address",
    parameters: ["symbol", "image?"],
    description: "the address of a symbol",
    value: (given) => given.image(1)?.debug.symbolNamed(given.text(0))?.address,
  },
  {
    name: "source",
    parameters: ["file", "line"],
    description: "the text of a source line",
    value: (given, { trace }) => trace.source(given.text(0))?.[given.integer(1) - 1]?.trim(),
  },
  {
    name: "program",
    parameters: ["pid", "step"],
    description: "the program that a process runs at a step",
    value: (given, { trace }) => trace.processAt(given.integer(0), given.integer(1))?.program,
  },
  {
    name: "peek",
    parameters: ["step", "address", "size?"],
    description: "the unsigned number in memory before a step",
    value: (given, context) =>
      context
        .at(given.step(0))
        .view()
        .readNumber(given.word(1), given.has(2) ? given.integer(2, 1, 4) : 4),
  },
  {
    name: "pte_flags",
    parameters: ["entry"],
    description: "the flags of a page-table entry, in words",
    value: (given) => entryInWords(given.word(0)),
  },
  {
    name: "fault_flags",
    parameters: ["error_code"],
    description: "the error code of a page fault, in words",
    value: (given) => faultInWords(given.word(0)),
  },
];
