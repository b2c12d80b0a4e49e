import { fact, setSegment } from "./directed-kernel.js";

/** Runs 16-bit `code` in real mode, with its vectors at 0x6000, and then notes EBX, ESI and EDI. */
function inRealMode(code) {
  return `${setSegment("SPARE", 0x9a, 0, 0, 0xffff)}; ${setSegment("SPARE2", 0x92, 0, 0, 0xffff)}
    xor ebx, ebx; xor esi, esi; xor edi, edi; jmpf LOW, SPARE
    low: bits 16; mov ax, SPARE2; mov ds, ax; mov es, ax; mov ss, ax; mov eax, 0x10; mov cr0, eax; jmpf real, 0
    vectors: dw 0x3ff; dd 0x6000
    real: xor ax, ax; mov ds, ax; mov es, ax; mov ss, ax; mov esp, 0x5000; lidt [vectors]
    ${code}
    mov ax, 1; lmsw ax; jmpf back, KERNEL_CODE
    bits 32; back: mov ax, KERNEL_DATA; mov ss, ax; mov esp, STACK; note ebx; note esi; note edi; jmp done`;
}

export const SYSTEM = [
  fact(
    "reads back CR2 and a debug register",
    "mov eax, 5; mov cr2, eax; mov dr1, eax; mov ebx, cr2; note ebx; mov ebx, dr1; note ebx",
    "5, 5",
  ),
  fact("cannot leave protected mode with lmsw", "xor eax, eax; lmsw ax; mov eax, cr0; note eax", "0x80000031"),
  fact("has no cache to invalidate", "db 0x0f, 0x08, 0x0f, 0x09; note 1", "1"),
  fact("finds the boot CPU's APIC in its MSR", "mov ecx, 0x1b; rdmsr; wrmsr; note eax; note edx", "0xfee00900, 0"),
  fact(
    "has a time-stamp counter that advances",
    "rdtsc; mov ebx, eax; wait: rdtsc; cmp eax, ebx; je wait; note 1",
    "1",
  ),
  fact(
    "announces FPU, PSE, TSC, MSR, CX8, APIC, PGE and CMOV",
    "mov eax, 1; cpuid; and edx, 0xa339; note edx",
    "0xa339",
  ),
  fact("lets the ID flag change", "push 0x200002; popf; pushf; call note", "0x200002"),
  fact("treats endbr32 and pause as no-ops", "db 0xf3, 0x0f, 0x1e, 0xfb, 0xf3, 0x90; note 1", "1"),
  fact("does not touch the operand of a prefetch", "db 0x0f, 0x18, 0x05; dd PAGE0; note 1", "1"),
  fact(
    "decodes the second encoding of test",
    "mov eax, 0x100; db 0xf6, 0xc8, 1; sete al; db 0xf7, 0xc8; dd 0x100; sete ah; note eax",
    "1",
    "raises #UD; the manual leaves the encoding blank, and processors run it",
  ),
  fact(
    "releases more than 32 KiB in ret",
    "push after; ret 0x8000; after: note esp",
    "STACK+0x8000",
    "takes the count as signed",
  ),
  fact(
    "changes only ZF in cmpxchg8b",
    "mov eax, 1; cmp eax, 2; lock cmpxchg8b [FRAME0]; pushf; call note",
    "0x97",
    "spoils the other flags",
  ),
  fact(
    "reads and writes ports in every form",
    `mov al, 0x5a; mov dx, 0x3ff; out dx, al; xor eax, eax; in al, dx; note eax
     out 0xe0, al; out 0xe0, eax; in al, 0xe0; note eax; in ax, 0xe0; note eax; mov dx, 0xe0; out dx, eax; in eax, dx; note eax`,
    "0x5a, 0xff, 0xffff, -1",
  ),
  fact(
    "moves strings through ports",
    `mov dx, 0x3ff; mov esi, text; mov ecx, 2; rep outsb; mov edi, FRAME0; mov ecx, 3; rep insb; mov dx, 0xe0; insw; outsd
     note [FRAME0]; note [FRAME0+4]; note esi; jmp done; text: db 1, 2, 3, 4, 5, 6`,
    "0xff020202, 0xff, text+6",
  ),
  fact(
    "flags an overflow of the x87's stack",
    `${"fld1; ".repeat(9)} xor eax, eax; fnstsw; note eax; fstp [FRAME0]; note [FRAME0]`,
    "0x3a41, 0xffc00000",
    "has no x87 stack faults",
  ),
  fact(
    "flags only the overflow when fxtract meets a zero on a full stack",
    `${"fldz; ".repeat(8)} fxtract; xor eax, eax; fnstsw; note eax`,
    "0x3a41",
    "has no x87 stack faults",
  ),
  fact(
    "flags an underflow of the x87's stack",
    "fchs; xor eax, eax; fnstsw; note eax",
    "0x41",
    "has no x87 stack faults",
  ),
  fact(
    "rounds 2.5 and -2.5 in each of the x87's modes",
    `mov dword [FRAME0], 0x37f; mov dword [FRAME0+4], 0x40200000
     again: fldcw [FRAME0]; fld [FRAME0+4]; fist [FRAME1]; note [FRAME1]; fchs; fistp [FRAME1]; note [FRAME1]
     add dword [FRAME0], 0x400; cmp dword [FRAME0], 0x1000; jb again`,
    "2, -2, 2, -3, 3, -2, 2, -2",
  ),
  fact(
    "saves the x87's environment in its 16-bit form",
    "fld1; o16 fnstenv [FRAME0]; note [FRAME0]; movzx eax, word [FRAME0+4]; note eax; fninit; o16 fldenv [FRAME0]; fistp [FRAME1]; note [FRAME1]",
    "0x3800037f, 0x3fff, 1",
  ),

  fact(
    "adds sixteen times the segment in real mode",
    inRealMode("mov ax, 0x601; mov es, ax; mov word [es:0x402], 0x1234; mov bx, [0x6412]"),
    "0x1234, 0, 0",
  ),
  fact(
    "interrupts through the vector table in real mode",
    inRealMode(`mov word [0x6084], handle-LOW; mov word [0x6086], 0x700; jmp start
      handle: mov bx, cs; mov si, sp; iret; start: int 0x21; mov di, sp`),
    "0x700, 0x4ffa, 0x5000",
  ),
  fact(
    "returns to a faulting division in real mode",
    inRealMode("mov dword [0x6000], handle; at: div bx; handle: pop si"),
    "0, at, 0",
  ),
  fact(
    "calls and returns far in real mode",
    inRealMode("callf inner-LOW, 0x700; jmp end; inner: mov bx, cs; mov si, sp; retf 2; end: mov di, sp"),
    "0x700, 0x4ffc, 0x5002",
  ),
  fact("wraps SP in real mode", inRealMode("mov esp, 0x10000; push ax; mov ebx, esp"), "0x1fffe, 0, 0"),
  fact(
    "raises #GP for a word at offset 0xffff in real mode",
    inRealMode("mov dword [0x6000+GP*4], handle; at: mov ax, [0xffff]; jmp end; handle: pop si; end:"),
    "0, at, 0",
    "checks no segment's limit or type on an access",
  ),
  fact(
    "raises #UD for ltr in real mode",
    inRealMode("mov dword [0x6000+UD*4], handle; at: ltr ax; handle: pop si"),
    "0, at, 0",
  ),
];
