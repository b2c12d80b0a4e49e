/** The rows of the event tables, as SQLite returns them. docs/trace-format.md describes each column. */

import { type Paging, spanOf } from "../arch/paging.js";
import { type AddressBytes, wrapAddress } from "../debuginfo/index.js";
import type { Mode } from "../emulator/core/inspector.js";
import type { PhysicalAddress, Step, VirtualAddress } from "../emulator/core/types.js";

/** It also has a column for each of `TrapSet.savedRegisters`: see `Trace.registersOfTrap`. */
export interface TrapRow {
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
  level: number;
  vaddr: VirtualAddress;
  entry_address: PhysicalAddress;
  old_value: number | null;
  new_value: number;
  count: number;
  step_stride: number;
  old_stride: number;
  new_stride: number;
}

/** The `index`th store of a run, as a row of its own. */
export function writeOfRun(paging: Paging, run: PteWriteRow, index: number): PteWriteRow {
  const entryBytes = paging.entrySize as AddressBytes;
  return {
    ...run,
    step: run.step + index * run.step_stride,
    vaddr: run.vaddr + index * spanOf(paging, run.level),
    entry_address: run.entry_address + index * paging.entrySize,
    old_value: run.old_value === null ? null : wrapAddress(run.old_value + index * run.old_stride, entryBytes),
    new_value: wrapAddress(run.new_value + index * run.new_stride, entryBytes),
    count: 1,
  };
}
