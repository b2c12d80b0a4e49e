import {
  DIVIDE_ERROR,
  FIRST_EXTERNAL_VECTOR,
  PAGE_FAULT,
  PAGE_FAULT_PRESENT,
  PAGE_FAULT_USER,
  PAGE_FAULT_WRITE,
} from "../../emulator/x86/cpu/fault.js";
import { EAX } from "../../emulator/x86/cpu/registers.js";
import { GENERAL_REGISTERS } from "../../emulator/x86/inspector.js";
import type { TrapDescription, TrapFacts, TrapSet } from "../traps.js";
import { asX86View } from "./concrete.js";

const EXCEPTION_NAMES = [
  "divide error",
  "debug",
  "non-maskable interrupt",
  "breakpoint",
  "overflow",
  "bound range exceeded",
  "invalid opcode",
  "device not available",
  "double fault",
  "coprocessor segment overrun",
  "invalid TSS",
  "segment not present",
  "stack fault",
  "general protection",
  "page fault",
  "reserved",
  "x87 error",
];
/** From the return address in a trap frame. */
const SAVED_CODE_SEGMENT = 4;

function describe({ vector, source, mode, error_code, cr2, pc }: TrapFacts): TrapDescription {
  if (source === "external") return { kind: "interrupt" };
  if (source === "software" && mode === "user" && vector >= FIRST_EXTERNAL_VECTOR) return { kind: "system-call" };
  if (source !== "exception" || vector !== PAGE_FAULT)
    return { kind: "other", isDivision: source === "exception" && vector === DIVIDE_ERROR };
  const code = error_code ?? 0;
  const access = code & PAGE_FAULT_WRITE ? "write" : cr2 === pc ? "fetch" : "read";
  return {
    kind: "page-fault",
    address: cr2,
    access,
    wasPresent: (code & PAGE_FAULT_PRESENT) !== 0,
    mode: code & PAGE_FAULT_USER ? "user" : "kernel",
  };
}

export const traps: TrapSet = {
  describe,
  nameOf({ vector, source }) {
    if (source === "external") return "interrupt";
    if (source === "software" && vector >= FIRST_EXTERNAL_VECTOR) return "software interrupt";
    return EXCEPTION_NAMES[vector] ?? "reserved";
  },
  isPageFaultSql: `vector = ${PAGE_FAULT} AND source = 'exception'`,
  isKernelsSql: "TRUE",
  pageFaultSql: { isWrite: `error_code & ${PAGE_FAULT_WRITE}`, wasPresent: `error_code & ${PAGE_FAULT_PRESENT}` },
  faultInWords(code) {
    const [mode, access] = [code & PAGE_FAULT_USER ? "user" : "kernel", code & PAGE_FAULT_WRITE ? "write" : "read"];
    return `${mode} ${access}, ${code & PAGE_FAULT_PRESENT ? "forbidden" : "absent"}`;
  },
  savedRegisters: GENERAL_REGISTERS.map((column, dwarf) => ({ column, dwarf })),
  callNumber: (view) => asX86View(view).words()[EAX],
  sealOf: (view, { frame }) => (frame === undefined ? undefined : view.translate(frame + SAVED_CODE_SEGMENT)),
};
