/** The rows of the event tables, as SQLite returns them. docs/trace-format.md describes each column. */

import type { Architecture } from "../arch/architecture.js";
import { wordOfAddress } from "../debuginfo/index.js";
import type { Mode } from "../emulator/core/inspector.js";
import type { PhysicalAddress, Step, u32, VirtualAddress } from "../emulator/core/types.js";

export interface TrapRow extends Record<"eax" | "ecx" | "edx" | "ebx" | "esp" | "ebp" | "esi" | "edi", u32> {
  step: Step;
  cpu: number;
  pid: number | null;
  mode: Mode;
  pc: VirtualAddress;
  vector: number;
  name: string;
  error_code: number | null;
  cr2: VirtualAddress;
  return_step: Step | null;
  source: "exception" | "software" | "external";
  reason: string | null;
  frame: VirtualAddress | null;
  function: string | null;
  file: string | null;
  line: number | null;
}

/** The registers that a whole row of `traps` holds, by DWARF number. */
export function registersOfTrap({ traps, elf }: Architecture, trap: TrapRow): Map<number, bigint> {
  const cells = trap as unknown as Record<string, number>;
  return new Map(
    traps.savedRegisters.map(({ column, dwarf }) => [dwarf, wordOfAddress(cells[column], elf.addressBytes)]),
  );
}

export interface SyscallRow {
  step: Step;
  return_step: Step | null;
  pid: number | null;
  number: number;
  name: string | null;
  arg0: number | null;
  arg1: number | null;
  arg2: number | null;
  result: number | null;
}

export interface ProcessRow {
  pid: number | null;
  parent: number | null;
  program: string | null;
  root: PhysicalAddress | null;
  first_step: Step;
  last_step: Step;
}

export interface PteWriteRow {
  step: Step;
  cpu: number;
  pid: number | null;
  pc: VirtualAddress;
  function: string | null;
  root: PhysicalAddress;
  level: 1 | 2;
  vaddr: VirtualAddress;
  entry_address: PhysicalAddress;
  old_value: u32 | null;
  new_value: u32;
  count: number;
  step_stride: number;
  old_stride: number;
  new_stride: number;
}

/** The `index`th store of a run, as a row of its own. */
export function writeOfRun(run: PteWriteRow, index: number): PteWriteRow {
  return {
    ...run,
    step: run.step + index * run.step_stride,
    vaddr: run.vaddr + index * (run.level === 1 ? 2 ** 12 : 2 ** 22),
    entry_address: run.entry_address + index * 4,
    old_value: run.old_value === null ? null : (run.old_value + index * run.old_stride) >>> 0,
    new_value: (run.new_value + index * run.new_stride) >>> 0,
    count: 1,
  };
}
