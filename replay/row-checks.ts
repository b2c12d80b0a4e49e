/**
 * SQLite lets any cell hold anything. Rows are checked as they are read, not when a trace is opened, so that a large
 * trace opens as quickly as a small one.
 */

import type Database from "better-sqlite3";
import { addressLimit } from "../arch/addresses.js";
import type { Architecture } from "../arch/architecture.js";
import { entriesPerTable } from "../arch/paging.js";
import { MAX_CPUS } from "../emulator/core/types.js";

type Check = (cell: unknown) => boolean;

/** In such a query, a NULL can only have come from the table. */
const PLAIN_SELECT = /^\s*SELECT [\w\s,*]+ FROM \w+\s*(WHERE\b|ORDER\b|LIMIT\b|$)/;

function between(least: number, most: number): Check {
  return (cell) => Number.isInteger(cell) && (cell as number) >= least && (cell as number) <= most;
}

function oneOf(...choices: string[]): Check {
  return (cell) => choices.includes(cell as string);
}

const BY_TYPE: Record<string, Check | undefined> = {
  INTEGER: Number.isSafeInteger,
  TEXT: (cell) => typeof cell === "string",
  BLOB: (cell) => cell instanceof Uint8Array,
};

const step = between(0, Number.MAX_SAFE_INTEGER);

function byName(arch: Architecture, cpus: number): Record<string, Check | undefined> {
  // SQLite's integers are signed, so a word that fills one can be negative.
  const word = arch.elf.addressBytes === 8 ? Number.isInteger : between(0, addressLimit(arch) - 1);
  const signed = arch.elf.addressBytes === 8 ? word : Number.isSafeInteger;
  return {
    ...Object.fromEntries(arch.traps.savedRegisters.map(({ column }) => [column, signed])),
    ...{ number: signed, arg0: signed, arg1: signed, arg2: signed, result: signed, address: signed },
    ...{ step, return_step: step, first_step: step, last_step: step, step_stride: step },
    ...{ pc: word, cr2: word, frame: word, root: word, vaddr: word, entry_address: word },
    ...{ old_value: word, new_value: word },
    cpu: between(0, Math.min(cpus, MAX_CPUS) - 1),
    mode: oneOf("user", "kernel"),
    source: oneOf("exception", "software", "external"),
    device: oneOf("serial", "keyboard"),
    level: between(1, arch.paging.levels),
    "pte_writes.count": between(1, entriesPerTable(arch.paging)),
  };
}

const NEVER_NULL = new Set(
  [
    "step first_step last_step cpu mode pc vector source register number level vaddr entry_address new_value count",
    "step_stride old_stride new_stride device byte_steps role data",
    "traps.name traps.cr2 pte_writes.root cr_writes.old_value console.text console.bytes inputs.bytes sources.text",
    "sources.file images.name",
  ].flatMap((names) => names.split(" ")),
);

/** Returns a function that throws if a row of the statement's result is not what the trace format allows. */
export function rowCheck(statement: Database.Statement, arch: Architecture, cpus: number): (row: unknown) => void {
  const checks = byName(arch, cpus);
  const isPlain = PLAIN_SELECT.test(statement.source);
  const columns = statement.columns().flatMap(({ name, table, column, type }) => {
    const fullName = `${table}.${column}`;
    const accepts = checks[fullName] ?? checks[column ?? ""] ?? BY_TYPE[type ?? ""];
    const isRegister = arch.traps.savedRegisters.some((saved) => saved.column === column);
    const allowsNull = !isPlain || !(isRegister || NEVER_NULL.has(fullName) || NEVER_NULL.has(column ?? ""));
    return accepts ? [{ name, fullName, accepts, allowsNull }] : [];
  });
  return (row) => {
    for (const { name, fullName, accepts, allowsNull } of columns) {
      const cell = (row as Record<string, unknown>)[name];
      if (cell === null ? !allowsNull : !accepts(cell)) throw new Error(`${fullName} holds an impossible value`);
    }
  };
}
