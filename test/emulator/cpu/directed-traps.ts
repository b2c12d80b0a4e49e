import { fact, SYMBOLS, setGate, setSegment } from "./directed-kernel.js";

const absent = (vector) => `and byte [IDT+${vector}*8+5], 0x7f`;
const TRACE = "push 0x102; popf";
const RAISE_IRQ = "mov dword [LAPIC+0x300], 0x44000+IRQ";
const RAISE_NMI = "mov dword [LAPIC+0x310], 0; mov dword [LAPIC+0x300], 0x4400";
const FLAGS = "pushf; and dword [esp], 0x24300; call note";
const SPIN = "mov ecx, 50; spin: loop spin";

/** A second task at SPARE, in ring 0, that starts at the label `task`. */
const SECOND_TASK = `${setSegment("SPARE", 0x89, 0, SYMBOLS.TSS2, 0x67)}
  mov dword [TSS2+0x1c], DIRECTORY; mov dword [TSS2+0x20], task; mov dword [TSS2+0x24], 2; mov dword [TSS2+0x34], 77
  mov dword [TSS2+0x38], USER_STACK; mov dword [TSS2+0x4c], KERNEL_CODE; mov dword [TSS2+0x50], KERNEL_DATA
  mov dword [TSS2+0x54], KERNEL_DATA`;
const BUSY_BITS = "movzx eax, byte [GDT+MAIN_TASK+5]; note eax; movzx eax, byte [GDT+SPARE+5]; note eax";
const toVirtual8086 = (flags) =>
  `push 4; push 3; push 2; push 1; push 0x600; push 0x100; push ${flags}+0x20002; push 0x700; push 0; iret`;

export const TRAPS = [
  fact("raises #DE for a zero divisor", "xor ecx, ecx; at: div ecx", "DE, 0, at"),
  fact(
    "raises #DE for a quotient that does not fit",
    "mov eax, 0x80000000; cdq; mov ecx, -1; at: idiv ecx",
    "DE, 0, at",
  ),
  fact("raises #DE for aam 0", "at: aam 0", "DE, 0, at"),
  fact("returns to after int3", "user; int3; after:", "BP, 0, after"),
  fact("traps at into only on overflow", "xor eax, eax; into; mov al, 127; inc al; into; after:", "OF, 0, after"),
  fact("raises #BR outside the bounds", "mov eax, 1; at: bound eax, [FRAME0]", "BR, 0, at"),
  fact("raises #UD for ud2", "at: db 0x0f, 0x0b", "UD, 0, at"),
  fact("raises #UD for lock on a register", "at: lock add eax, ebx", "UD, 0, at"),
  fact("raises #UD for a move to CS", "at: db 0x8e, 0xc8", "UD, 0, at"),
  fact("raises #UD for lea of a register", "at: db 0x8d, 0xc0", "UD, 0, at"),
  fact("raises #UD for CR1", "at: mov eax, cr1", "UD, 0, at"),
  fact("raises #UD for a reserved x87 encoding", "at: db 0xd9, 0xd1", "UD, 0, at"),
  fact(
    "raises #GP for an instruction of 16 bytes",
    `db ${"0x3e, ".repeat(14)}0x90; at: db ${"0x3e, ".repeat(15)}0x90`,
    "GP, 0, at",
  ),
  fact(
    "sets RF in the frame of a fault",
    "push 2; popf; at: mov eax, [PAGE0]; caught: note [esp+FRAME_FLAGS]",
    "PF, 0, at, 0x10002",
    "leaves RF clear",
  ),
  fact("raises #NM under CR0.EM", "smsw ax; or al, 4; lmsw ax; fwait; at: fld1", "NM, 0, at"),
  fact(
    "raises #NM under CR0.TS until clts",
    "smsw ax; or al, 8; lmsw ax; fwait; at: fninit; jmp done; caught: clts; resume",
    "NM, 0, at",
  ),
  fact("raises #NM for fwait under CR0.TS and MP", "smsw ax; or al, 10; lmsw ax; at: fwait", "NM, 0, at"),

  fact(
    "switches to the TSS's stack, and pushes the user's",
    "user; push 0x43; popf; int SYSCALL; after:; caught: note esp; note [esp+FRAME_CS]; note [esp+FRAME_FLAGS]; note [esp+FRAME_ESP]; note [esp+FRAME_SS]",
    "SYSCALL, 0, after, TRAP_STACK-28, USER_CODE, 0x43, USER_STACK, USER_DATA",
  ),
  fact("stays on its stack within a ring", "int SYSCALL; after:; caught: note esp", "SYSCALL, 0, after, STACK-20"),
  fact(
    "clears IF and NT in an interrupt gate",
    `push 0x4202; popf; int SYSCALL; after:; caught: ${FLAGS}`,
    "SYSCALL, 0, after, 0",
  ),
  fact(
    "keeps IF in a trap gate",
    `or byte [IDT+SYSCALL*8+5], 1; sti; int SYSCALL; after:; caught: ${FLAGS}`,
    "SYSCALL, 0, after, 0x200",
  ),
  fact(
    "pushes words through a 16-bit gate",
    `${setGate("IDT+SYSCALL*8", 0x86, "KERNEL_CODE", "LOW")}; int SYSCALL; low: note esp; jmp done`,
    "STACK-6",
  ),
  fact("refuses a gate of ring 0 to int in ring 3", "user; at: int PF", "GP, PF*8+2, at"),
  fact("refuses a vector beyond the IDT", "at: int 0x80", "GP, 0x80*8+2, at"),
  fact("refuses a gate of the wrong type", "mov byte [IDT+SYSCALL*8+5], 0x8c; at: int SYSCALL", "GP, SYSCALL*8+2, at"),
  fact("raises #NP for an absent gate", `${absent("SYSCALL")}; at: int SYSCALL`, "NP, SYSCALL*8+2, at"),
  fact(
    "refuses a gate that leads to data",
    "mov word [IDT+SYSCALL*8+2], KERNEL_DATA; at: int SYSCALL",
    "GP, KERNEL_DATA, at",
  ),
  fact(
    "handles a fault in delivering #UD on its own, as external",
    `${absent("UD")}; at: db 0x0f, 0x0b`,
    "NP, UD*8+3, at",
    "leaves the EXT bit clear",
  ),
  fact(
    "raises #TS for a bad stack in the TSS",
    `${setSegment("SPARE", 0x9e)}; ${setGate("IDT+TS*8", 0x8e, "SPARE", "handle")}; mov dword [TSS+8], KERNEL_CODE; user; at: int SYSCALL
     handle: note [esp]; note [esp+4]; mov dword [TSS+8], KERNEL_DATA`,
    "KERNEL_CODE, at",
  ),
  ...[
    ["a page fault", "PF", "mov eax, [PAGE0]"],
    ["#GP", "GP", "int 0x80"],
    ["#DE", "DE", "aam 0"],
  ].map(([name, vector, cause]) =>
    fact(
      `raises a double fault when the gate for ${name} is absent`,
      `${absent(vector)}; ${setGate("IDT+DF*8", 0x8e, "KERNEL_CODE", "double")}; ${cause}; jmp done; double: note DF; note [esp]`,
      "DF, 0",
    ),
  ),
  fact(
    "handles a page fault in delivering #GP on its own",
    `${setSegment("SPARE", 0x9e)}; ${setGate("IDT+PF*8", 0x8e, "SPARE", "handle")}; mov dword [TSS+4], PAGE1; user; at: hlt
     handle: note [esp]; note [esp+4]; mov dword [TSS+4], TRAP_STACK`,
    "2, at",
  ),

  fact("takes an interrupt one instruction after sti", `${RAISE_IRQ}; sti; nop; after: nop; ${SPIN}`, "IRQ, 0, after"),
  fact(
    "takes no interrupt between sti and cli",
    `${RAISE_IRQ}; sti; cli; note 1; sti; hlt; after:`,
    "1, IRQ, 0, after",
  ),
  fact("takes an interrupt at once after popf", `${RAISE_IRQ}; push 0x202; popf; after: ${SPIN}`, "IRQ, 0, after"),
  fact(
    "takes an interrupt before the first instruction after iret",
    `${RAISE_IRQ}; push 0x202; push cs; push after; iret; after: ${SPIN}`,
    "IRQ, 0, after",
  ),
  fact(
    "takes no interrupt between mov ss and the next instruction",
    `${RAISE_IRQ}; mov ax, ss; sti; mov ss, ax; mov esp, USER_STACK; after: ${SPIN}`,
    "IRQ, 0, after",
    "does not let one delay follow another, as the manual allows",
  ),
  fact(
    "holds a second NMI until iret",
    `${setGate("IDT+NMI*8", 0x8e, "KERNEL_CODE", "nmi")}; xor ebx, ebx; ${RAISE_NMI}; wait: cmp ebx, 2; jne wait; jmp done
     nmi: inc ebx; cmp ebx, 1; jne leave; ${RAISE_NMI}; ${SPIN}; leave: note ebx; iret`,
    "1, 2",
  ),

  fact(
    "traps after the instruction that follows the setting of TF",
    `${TRACE}; nop; after:; caught: mov eax, dr6; note eax`,
    "DB, 0, after, 0xffff4ff0",
  ),
  fact("traps after the instruction that clears TF", `push 2; ${TRACE}; popf; after:`, "DB, 0, after"),
  fact("traps at a jump's target", `${TRACE}; jmp target; nop; target:`, "DB, 0, target"),
  fact("puts off the trap after mov ss", `mov ax, ss; ${TRACE}; mov ss, ax; nop; after:`, "DB, 0, after"),
  fact("puts off the trap after pop ss", `push ss; ${TRACE}; pop ss; nop; after:`, "DB, 0, after"),
  fact("does not put off the trap after sti", `${TRACE}; sti; after: nop`, "DB, 0, after", "puts it off"),
  fact(
    "traps after each item of a repeated string instruction",
    `mov edi, FRAME0; mov ecx, 3; ${TRACE}; at: rep stosb; caught: note ecx`,
    "DB, 0, at, 2",
  ),
  fact("does not trace into int", `${TRACE}; int SYSCALL; after:; caught: ${FLAGS}`, "SYSCALL, 0, after, 0"),

  fact(
    "calls a task and returns from it",
    `${SECOND_TASK}; mov ebx, 5; callf 0, SPARE; back: note ebx; ${FLAGS}; ${BUSY_BITS}; jmp done
     task: note ebx; note [TSS2]; note [TSS+0x20]; ${FLAGS}; ${BUSY_BITS}; smsw eax; note eax; iret`,
    "77, MAIN_TASK, back, 0x4000, 0x8b, 0x8b, 0x80000039, 5, 0, 0x8b, 0x89",
  ),
  fact(
    "jumps to a task without linking it",
    `${SECOND_TASK}; jmpf 0, SPARE; task: note [TSS2]; ${FLAGS}; ${BUSY_BITS}`,
    "0, 0, 0x89, 0x8b",
  ),
  fact(
    "loads CR3 with the task",
    `${SECOND_TASK}; mov eax, [DIRECTORY]; mov [DIRECTORY2], eax; mov dword [TSS2+0x1c], DIRECTORY2; jmpf 0, SPARE; task: mov eax, cr3; note eax`,
    "DIRECTORY2",
  ),
  fact("refuses a busy task", "at: callf 0, MAIN_TASK", "GP, MAIN_TASK, at"),
  fact(
    "refuses a TSS that is too short",
    `${setSegment("SPARE", 0x89, 0, SYMBOLS.TSS2, 0x66)}; at: jmpf 0, SPARE`,
    "TS, SPARE, at",
  ),
  fact("refuses an iret with NT set and no task to return to", "push 0x4002; popf; at: iret", "TS, 0, at"),
  fact(
    "blames the new task for a bad selector in its TSS",
    `${SECOND_TASK}; mov dword [TSS2+0x58], MAIN_TASK; jmpf 0, SPARE; task: nop; caught: note esp`,
    "TS, MAIN_TASK, task, USER_STACK-20",
    "pushes the old task's EIP",
  ),
  fact(
    "survives an overflow of the kernel's stack through a task gate",
    `${SECOND_TASK}; ${setGate("IDT+DF*8", 0x85, "SPARE", 0)}; mov esp, PAGE1; push eax
     task: note esp; note [esp]; note [TSS+0x38]; mov eax, cr2; note eax`,
    "USER_STACK-4, 0, PAGE1, PAGE1-4",
  ),

  fact(
    "enters and leaves virtual-8086 mode",
    `${toVirtual8086(0x3000)}; caught: note [esp+FRAME_CS]; note [esp+FRAME_FLAGS]; note [esp+FRAME_ESP]; note [esp+28]; note [esp+32]
     note [ss:0x60fc]; xor eax, eax; mov ax, ds; note eax
     low: bits 16; mov ax, 0x123; mov ds, ax; o16 pushf; int SYSCALL; after:`,
    "SYSCALL, 0, after-LOW, 0x700, 0x23002, 0xfc, 1, 0x123, 0x3002, 0",
  ),
  ...["cli", "pushf", "popf", "int SYSCALL", "iret", "in al, 0x80"].map((text) =>
    fact(`refuses ${text} in virtual-8086 mode under IOPL 0`, `${toVirtual8086(0)}; low: bits 16; ${text}`, "GP, 0, 0"),
  ),
];
