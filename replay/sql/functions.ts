/** SQL's scalar functions. docs/sql.md describes them. */
import { readFor } from "../roots.js";
import { integerCell, type ScalarFunction } from "./definition.js";

/** A negative integer shows as its 32 bits, or if it needs them, its 64. */
export function hexOf(integer: number | bigint): string {
  const value = BigInt(integer);
  return `0x${BigInt.asUintN(value < 0 && value >= -(2 ** 31) ? 32 : 64, value).toString(16)}`;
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
      const address = image?.linkAddress(given.address(0)) ?? 0;
      const symbol = image?.debug.symbolAt(address);
      return symbol && (symbol.address === address ? symbol.name : `${symbol.name}+${hexOf(address - symbol.address)}`);
    },
  },
  {
    name: "line",
    parameters: ["address", "image?"],
    description: "the source line of an instruction, as file:line",
    value(given) {
      const place = given.image(1)?.placeOf(given.address(0));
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
    value(given, context) {
      const { addressBytes } = context.trace.arch.elf;
      const view = context.at(given.step(0)).view();
      const size = given.has(2) ? given.integer(2, 1, addressBytes) : addressBytes;
      const [address, { trace }] = [given.address(1), context];
      const bytes = readFor(trace, view, view.mode, address, size) ?? readFor(trace, view, "user", address, size);
      return bytes && integerCell(bytes);
    },
  },
  {
    name: "pte_flags",
    parameters: ["entry"],
    description: "the flags of a page-table entry, in words",
    value: (given, { trace }) => trace.arch.paging.inWords(given.word(0)),
  },
  {
    name: "fault_flags",
    parameters: ["error_code"],
    description: "the error code of a page fault, in words",
    value: (given, { trace }) => trace.arch.traps.faultInWords(Number(given.word(0))),
  },
];
