import { fact, SYMBOLS, setGate, setSegment } from "./directed-kernel.js";

const NO_LIMITS = "checks no segment's limit or type on an access";
const selector = (register) => `xor eax, eax; mov ax, ${register}; note eax`;
const load = (register, value) => `mov ax, ${value}; at: mov ${register}, ax`;
const inFrame0 = (access, limit, flags = 4) => setSegment("SPARE", access, flags, SYMBOLS.FRAME0, limit);
const IOPL_3 = "push 0x3002; popf";

const PRIVILEGED =
  "hlt; cli; sti; clts; wbinvd; invlpg [0]; lgdt [0]; lidt [0]; lldt ax; ltr ax; lmsw ax; rdmsr; wrmsr; mov eax, cr3; " +
  "mov cr2, eax; mov eax, dr0; mov dr0, eax; in al, 0x80; out dx, eax; insb; outsd";

export const PROTECTION = [
  ...PRIVILEGED.split("; ").map((text) => fact(`refuses ${text} in ring 3`, `user; at: ${text}`, "GP, 0, at")),
  fact("allows ring 3 ports and cli under IOPL 3", `${IOPL_3}; user; cli; out 0x80, al; note 1`, "1"),
  fact(
    "consults the I/O bitmap for every byte of an access",
    "mov word [TSS+102], 104; mov byte [TSS+104+16], 2; user; out 0x80, al; note 1; at: out 0x80, ax",
    "1, GP, 0, at",
  ),
  fact("ignores IF and IOPL in a popf in ring 3", "user; push 0x3203; popf; pushf; call note", "3"),
  fact(
    "lets ring 3 change IF, but not IOPL, under IOPL 3",
    `${IOPL_3}; user; push 0x202; popf; pushf; call note`,
    "0x3202",
  ),
  fact("refuses rdtsc in ring 3 under CR4.TSD", "mov eax, 0x14; mov cr4, eax; rdtsc; user; at: rdtsc", "GP, 0, at"),
  fact(
    "refuses paging without protected mode",
    "mov eax, 0x80000010; at: mov cr0, eax",
    "GP, 0, at",
    "accepts the value",
  ),

  fact("refuses a selector beyond the GDT", load("ds", 0x4b), "GP, 0x48, at"),
  fact("refuses a selector in the LDT when there is none", load("ds", 0x0c), "GP, 0x0c, at"),
  fact("refuses kernel data to ring 3", `user; ${load("ds", "KERNEL_DATA")}`, "GP, KERNEL_DATA, at"),
  fact("refuses kernel data to a selector with RPL 3", load("es", "KERNEL_DATA+3"), "GP, KERNEL_DATA, at"),
  fact("refuses a TSS as data", load("fs", "MAIN_TASK"), "GP, MAIN_TASK, at"),
  fact("refuses execute-only code as data", `${setSegment("SPARE", 0x98)}; ${load("gs", "SPARE")}`, "GP, SPARE, at"),
  fact("raises #NP for absent data", `${setSegment("SPARE", 0x12)}; ${load("ds", "SPARE")}`, "NP, SPARE, at"),
  fact("raises #SS for an absent stack", `${setSegment("SPARE", 0x12)}; ${load("ss", "SPARE")}`, "SS, SPARE, at"),
  fact("refuses a null stack", load("ss", 0), "GP, 0, at"),
  fact("refuses a read-only stack", `${setSegment("SPARE", 0x90)}; ${load("ss", "SPARE")}`, "GP, SPARE, at"),
  fact("refuses another ring's stack", load("ss", "USER_DATA"), "GP, USER_DATA-3, at"),
  fact(
    "marks a descriptor as accessed",
    `${setSegment("SPARE", 0x92)}; ${load("fs", "SPARE")}; note [GDT+SPARE+4]`,
    "0xcf9300",
  ),
  fact(
    "keeps using a loaded descriptor after the table changes",
    `mov dword [FRAME0+4], 9; ${inFrame0(0x92, 0xfff)}; ${load("gs", "SPARE")}; ${setSegment("SPARE", 0)}; note [gs:4]`,
    "9",
  ),
  fact(
    "loads from an LDT",
    `${inFrame0(0x82, 15)}; mov dword [FRAME0+8], 0xffff; mov dword [FRAME0+12], 0xcf9200; mov ax, SPARE; lldt ax
     mov ax, 0x0c; mov fs, ax; note [fs:FRAME0+12]; ${load("fs", 0x14)}`,
    "0xcf9300, GP, 0x14, at",
  ),
  fact("refuses a busy TSS in ltr", "mov ax, MAIN_TASK; at: ltr ax", "GP, MAIN_TASK, at"),
  fact("refuses an access through a null segment", "at: mov eax, [gs:FRAME0]", "GP, 0, at", NO_LIMITS),
  fact(
    "checks the last byte of an access against the limit",
    `${inFrame0(0x92, 7)}; mov ax, SPARE; mov gs, ax; note [gs:4]; at: mov eax, [gs:5]`,
    "0, GP, 0, at",
    NO_LIMITS,
  ),
  fact(
    "allows only offsets above the limit of an expand-down segment",
    `${inFrame0(0x96, 7)}; mov ax, SPARE; mov fs, ax; note [fs:8]; at: mov al, [fs:7]`,
    "0, GP, 0, at",
    NO_LIMITS,
  ),
  fact(
    "refuses a store to read-only data",
    `${inFrame0(0x90, 7)}; mov ax, SPARE; mov fs, ax; at: mov [fs:0], al`,
    "GP, 0, at",
    NO_LIMITS,
  ),
  fact("refuses a store through CS", "at: mov [cs:FRAME0], al", "GP, 0, at", NO_LIMITS),
  fact(
    "stops rep stosb at the limit",
    `${inFrame0(0x92, 9)}; mov ax, SPARE; mov es, ax; xor edi, edi; mov ecx, 16; at: rep stosb; caught: note ecx`,
    "GP, 0, at, 6",
    NO_LIMITS,
  ),
  fact(
    "raises #SS beyond the stack's limit",
    `${setSegment("SPARE", 0xf2, 0xc, 0, 0x3ff)}; user; mov ax, SPARE+3; mov ss, ax; at: mov eax, [ss:PAGE0]`,
    "SS, 0, at",
    NO_LIMITS,
  ),
  fact(
    "refuses a near jump beyond the code's limit",
    `${setSegment("SPARE", 0x9a, 0xc, 0, 0x3ff)}; jmpf at, SPARE; at: jmp PAGE0`,
    "GP, 0, at",
    NO_LIMITS,
  ),

  fact("refuses a far jump beyond the code's limit", `${inFrame0(0x9a, 7)}; at: jmpf 8, SPARE`, "GP, 0, at"),
  fact("refuses a far jump to data", "at: jmpf 0, KERNEL_DATA", "GP, KERNEL_DATA, at"),
  fact("refuses a far jump to a null selector", "at: jmpf 0, 0", "GP, 0, at"),
  fact("refuses a far jump to another ring", "at: jmpf 0, USER_CODE", "GP, USER_CODE-3, at"),
  fact("refuses a far call into the kernel", "user; at: callf 0, KERNEL_CODE", "GP, KERNEL_CODE, at"),
  fact("refuses a far return into the kernel", "user; push KERNEL_CODE; push 0; at: retf", "GP, KERNEL_CODE, at"),
  fact("raises #NP for absent code", `${setSegment("SPARE", 0x1a)}; at: callf 0, SPARE`, "NP, SPARE, at"),
  fact(
    "calls, jumps and returns far, directly and through memory",
    `callf one, KERNEL_CODE; a: push 0; callf [pointer]; b: jmpf [pointer+6]
     one: note [esp]; retf; two: note [esp]; retf 4
     pointer: dd two; dw KERNEL_CODE; dd end; dw KERNEL_CODE; end: note esp`,
    "a, b, STACK",
  ),
  fact(
    "stays in its ring in conforming code",
    `${setSegment("SPARE", 0x9e)}; user; jmpf at, SPARE; at: ${selector("cs")}`,
    "SPARE+3",
  ),
  fact(
    "copies parameters through a call gate, and releases them from both stacks",
    `${setGate("GDT+SPARE", 0xec, "KERNEL_CODE", "inner", 2)}; user; push 11; push 22; callf 0, SPARE+3; back: note esp; int 0x31
     inner: note esp; note [esp]; note [esp+8]; note [esp+12]; note [esp+16]; ${selector("cs")}; retf 8`,
    "TRAP_STACK-24, back, 22, 11, USER_STACK-8, KERNEL_CODE, USER_STACK",
  ),
  fact(
    "refuses a call gate of ring 0 to ring 3",
    `${setGate("GDT+SPARE", 0x8c, "KERNEL_CODE", 0)}; user; at: callf 0, SPARE`,
    "GP, SPARE, at",
  ),
  fact(
    "refuses a jump through a gate to an inner ring",
    `${setGate("GDT+SPARE", 0xec, "KERNEL_CODE", 0)}; user; at: jmpf 0, SPARE`,
    "GP, KERNEL_CODE, at",
  ),
  fact(
    "nulls the kernel's data segments on the way to ring 3",
    `mov ax, KERNEL_DATA; mov gs, ax; user; ${selector("gs")}; ${selector("ds")}; ${selector("ss")}`,
    "0, USER_DATA, USER_DATA",
  ),
  fact(
    "refuses an iret to ring 3 with the kernel's stack segment",
    "push KERNEL_DATA; push 0; push 2; push USER_CODE; push 0; at: iret; caught: note esp",
    "GP, KERNEL_DATA, at, STACK-40",
  ),
];
