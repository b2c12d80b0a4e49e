import { MAX_CPUS } from "../../emulator/core/types.js";
import {
  ENVIRONMENT_CALL,
  FAULT_FETCH,
  FAULT_PRESENT,
  FAULT_USER,
  FAULT_WRITE,
  FETCH_PAGE_FAULT,
  LOAD_ACCESS_FAULT,
  LOAD_MISALIGNED,
  LOAD_PAGE_FAULT,
  STORE_ACCESS_FAULT,
  STORE_MISALIGNED,
  STORE_PAGE_FAULT,
} from "../../emulator/riscv/cpu/causes.js";
import { A0, A7, S0, SP } from "../../emulator/riscv/cpu/registers.js";
import type { TrapDescription, TrapFacts, TrapSet } from "../traps.js";

const EXCEPTION_NAMES = [
  "instruction address misaligned",
  "instruction access fault",
  "illegal instruction",
  "breakpoint",
  "load address misaligned",
  "load access fault",
  "store address misaligned",
  "store access fault",
  "environment call from user mode",
  "environment call from supervisor mode",
  "reserved",
  "environment call from machine mode",
  "instruction page fault",
  "load page fault",
  "reserved",
  "store page fault",
];
/** An interrupt's code is four times its kind, plus the privilege that it is meant for. */
const INTERRUPT_KINDS = ["software", "timer", "external"];
const PRIVILEGES = ["user", "supervisor", "reserved", "machine"];
const ACCESSES: Partial<Record<number, "read" | "write" | "fetch">> = {
  [FETCH_PAGE_FAULT]: "fetch",
  [LOAD_PAGE_FAULT]: "read",
  [STORE_PAGE_FAULT]: "write",
};
const BAD_ACCESSES = [LOAD_MISALIGNED, LOAD_ACCESS_FAULT, STORE_MISALIGNED, STORE_ACCESS_FAULT];

/** The `frame` of a trap that a hart takes into machine mode. */
export function machineFrame(hart: number): number {
  return 1 + hart;
}

export function isMachineFrame(frame: number | null | undefined): boolean {
  return typeof frame === "number" && frame >= machineFrame(0) && frame < machineFrame(MAX_CPUS);
}

function describe({ vector, source, error_code, cr2 }: TrapFacts): TrapDescription {
  if (source === "external") return { kind: "interrupt" };
  if (vector === ENVIRONMENT_CALL) return { kind: "system-call" };
  const access = ACCESSES[vector];
  if (!access) return { kind: "other", isDivision: false, ...(BAD_ACCESSES.includes(vector) && { address: cr2 }) };
  const code = error_code ?? 0;
  const mode = code & FAULT_USER ? "user" : "kernel";
  return { kind: "page-fault", address: cr2, access, wasPresent: (code & FAULT_PRESENT) !== 0, mode };
}

export const traps: TrapSet = {
  describe,
  nameOf({ vector, source }) {
    if (source !== "external") return EXCEPTION_NAMES[vector] ?? "reserved";
    return `${PRIVILEGES[vector & 3]} ${INTERRUPT_KINDS[vector >> 2] ?? "local"} interrupt`;
  },
  causeOf: ({ vector, source, frame }) =>
    source === "external" ? undefined : `${isMachineFrame(frame) ? "mcause" : "scause"} ${vector}`,
  isPageFaultSql: `vector IN (${FETCH_PAGE_FAULT}, ${LOAD_PAGE_FAULT}, ${STORE_PAGE_FAULT}) AND source = 'exception'`,
  isKernelsSql: `coalesce(frame, 0) NOT BETWEEN ${machineFrame(0)} AND ${machineFrame(MAX_CPUS - 1)}`,
  pageFaultSql: { isWrite: `error_code & ${FAULT_WRITE}`, wasPresent: `error_code & ${FAULT_PRESENT}` },
  faultInWords(code) {
    const access = code & FAULT_WRITE ? "write" : code & FAULT_FETCH ? "fetch" : "read";
    return `${code & FAULT_USER ? "user" : "kernel"} ${access}, ${code & FAULT_PRESENT ? "forbidden" : "absent"}`;
  },
  savedRegisters: [
    { column: "eax", dwarf: A0 },
    { column: "esp", dwarf: SP },
    { column: "ebp", dwarf: S0 },
  ],
  callNumber: (view) => Number(BigInt.asIntN(32, view.generalRegister(A7))),
  sealOf: () => undefined,
};
