import { CPU_WORDS } from "../../core/layout.js";
import type { u16 } from "../../core/types.js";
import type { BootState } from "../firmware/boot-state.js";
import {
  CR0,
  CR0_CD,
  CR0_ET,
  CR0_NW,
  CR0_PE,
  CS,
  DR6,
  DR7,
  EAX,
  EBX,
  EDX,
  EFLAGS_FIXED,
  EIP,
  ES,
  ESP,
  GDT_BASE,
  GDT_LIMIT,
  GS,
  IDT_LIMIT,
  RUN_ACTIVE,
  RUN_AWAITING_STARTUP,
  RUN_STATE,
  SEGMENT_ACCESSED,
  SEGMENT_ATTRIBUTES,
  SEGMENT_BIG,
  SEGMENT_CODE,
  SEGMENT_GRANULAR,
  SEGMENT_LIMIT,
  SEGMENT_NOT_SYSTEM,
  SEGMENT_PLAIN_DATA,
  SELECTOR,
  SYSTEM_FLAGS,
} from "./registers.js";
import { setRealSegment } from "./segments.js";
import { resetX87 } from "./x87/unit.js";

export const DR6_FIXED = 0xffff0ff0;
export const DR7_FIXED = 0x400;
const BOOT_CODE_SELECTOR = 0x08;
const BOOT_DATA_SELECTOR = 0x10;

/** Puts a CPU's words as INIT leaves them, waiting for a start-up message. */
export function resetCpu(words: Int32Array): void {
  words.fill(0, 0, CPU_WORDS);
  words[RUN_STATE] = RUN_AWAITING_STARTUP;
  words[SYSTEM_FLAGS] = EFLAGS_FIXED;
  words[CR0] = CR0_CD | CR0_NW | CR0_ET;
  words[GDT_LIMIT] = words[IDT_LIMIT] = 0xffff;
  words[DR6] = DR6_FIXED;
  words[DR7] = DR7_FIXED;
  resetX87(words);
  for (let segment = ES; segment <= GS; segment++) {
    words[SEGMENT_LIMIT + segment] = 0xffff;
    words[SEGMENT_ATTRIBUTES + segment] =
      SEGMENT_PLAIN_DATA | SEGMENT_NOT_SYSTEM | SEGMENT_ACCESSED | (segment === CS ? SEGMENT_CODE : 0);
  }
}

export function startInRealMode(words: Int32Array, cs: u16, ip: u16): void {
  setRealSegment(words, CS, cs);
  words[EIP] = ip;
  words[RUN_STATE] = RUN_ACTIVE;
}

/** Sets up a freshly reset CPU as the boot loader hands it over. */
export function startBootCpu(words: Int32Array, entry: BootState["entry"]): void {
  words[CR0] = CR0_ET;
  if (entry.mode === "real") {
    startInRealMode(words, entry.cs, entry.ip);
    words[EDX] = entry.dx;
    words[ESP] = entry.sp;
    return;
  }
  words[RUN_STATE] = RUN_ACTIVE;
  words[CR0] |= CR0_PE;
  words[EIP] = entry.eip;
  words[EAX] = entry.eax;
  words[EBX] = entry.ebx;
  words[GDT_BASE] = entry.gdt.base;
  words[GDT_LIMIT] = entry.gdt.limit;
  words[IDT_LIMIT] = 0;
  for (let segment = ES; segment <= GS; segment++) {
    words[SELECTOR + segment] = segment === CS ? BOOT_CODE_SELECTOR : BOOT_DATA_SELECTOR;
    words[SEGMENT_LIMIT + segment] = -1;
    words[SEGMENT_ATTRIBUTES + segment] |= SEGMENT_BIG | SEGMENT_GRANULAR;
  }
}
