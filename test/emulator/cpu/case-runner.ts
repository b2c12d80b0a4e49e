/**
 * A kernel that runs thousands of small programs in ring 3, each from its own registers and memory, until its first
 * trap. Only two pages of data are mapped for them, so a stray access is a page fault, and is compared like the rest.
 */
import { assemble } from "./assembler.js";
import { dwords, ENTRY, FLAT_GDT, gate, imageOf, MASK_PICS, POWER_OFF, SELECTORS, SEND, segment } from "./guest.js";

/** Below 64 KiB, so that 16-bit addressing reaches it. */
export const DATA = 0x8000;
export const DATA_SIZE = 0x2000;
export const FINISHED = 0x30;
export const FINISH = [0xcd, FINISHED];
export const X87_IMAGE_SIZE = 108;
export const PATCH_SIZE = 112;
export const SEGMENT_BASES = [0, 0, 0, 0, 0x1234, 0x4000];
export const STACK_16 = 0x2b;
const CODE_16 = 0x33;
const TSS_SELECTOR = 0x48;
const LAYOUT = { GDT: 0x102000, IDT: 0x103000, TSS: 0x104000, REPORT: 0x105000, STACK: 0x106000 };
const [DIRECTORY, TABLE, POOL, RECORDS, CODE] = [0x107000, 0x108000, 0x110000, 0x400000, 0x1000000];
const SLOT = 256;
/** No frame straddles 64 KiB, since an iret to a 16-bit stack leaves the upper half of the kernel's ESP behind. */
const RECORD_SIZE = 512;

const GDT = [
  ...FLAT_GDT,
  segment(0xf3, 0x8),
  [0, 0],
  segment(0xf3, 0xc, SEGMENT_BASES[4]),
  segment(0xf3, 0xc, SEGMENT_BASES[5]),
  segment(0x89, 0, LAYOUT.TSS, 0x67),
  // One of each other kind, for segment loads and the instructions that inspect descriptors.
  ...[0xf1, 0xf7, 0xf9, 0x9f, 0xfd, 0x73, 0x7b, 0xb3, 0xe1, 0xe2, 0xe3, 0xe4, 0xe5, 0xe6, 0xe8, 0xeb, 0xec, 0xee].map(
    (access, index) => segment(access, index & 1 ? 0xd : 0x4, 0, 0xffff),
  ),
];
export const GDT_SIZE = GDT.length * 8;

/** The words of a report, which the x87's state and the bytes at the case's target may follow. */
export const FIELDS = "memory cr2 gs fs es ds edi esi ebp - ebx edx ecx eax vector error eip cs eflags esp ss".split(
  " ",
);

function driver(count, extraBytes) {
  const stubs = Array.from({ length: FINISHED + 1 }, (_, vector) => {
    const hasErrorCode = vector === 8 || (vector >= 10 && vector <= 14);
    return `vector${vector}: ${hasErrorCode ? "" : "push 0"}; push ${vector}; jmp trap`;
  });
  return `
    ${MASK_PICS}; lgdt [gdtr]; lidt [idtr]; jmpf flat, KERNEL_CODE
  flat:
    mov ax, KERNEL_DATA; mov ss, ax; mov ax, ${TSS_SELECTOR}; ltr ax; xor eax, eax; lldt ax
    mov eax, 0x10; mov cr4, eax; mov eax, ${DIRECTORY}; mov cr3, eax; mov eax, 0x80000031; mov cr0, eax
  next:
    mov ax, USER_DATA; mov ds, ax; mov es, ax; mov ax, 0x3b; mov fs, ax; mov ax, 0x43; mov gs, ax
    xor eax, eax; mov cr2, eax; cld
    mov ebx, [cursor]
    mov esi, [ebx]; mov edi, ${DATA}; mov ecx, ${DATA_SIZE / 4}; rep movsd
    lea esi, [ebx+4]; mov edi, GDT+${CODE_16 & ~7}; movsd; movsd
    lodsd; mov [target], eax; mov edi, eax; mov ecx, ${PATCH_SIZE}; rep movsb
    frstor [esi]; lea esp, [esi+${X87_IMAGE_SIZE}]; add dword [cursor], ${RECORD_SIZE}
    popa; iret
    ${stubs.join("\n")}
  trap:
    pusha; push 2; popf
    xor eax, eax; mov ax, ds; push eax; mov ax, es; push eax; mov ax, fs; push eax; mov ax, gs; push eax
    mov ax, KERNEL_DATA; mov ds, ax; mov es, ax; mov eax, cr2; push eax
    xor eax, eax; mov ecx, ${DATA_SIZE}
  hash:
    rol eax, 5; add eax, [ecx+${DATA - 4}]; imul eax, eax, 0x01000193; sub ecx, 4; jne hash
    push eax; mov esi, esp; mov ecx, ${FIELDS.length * 4}; ${SEND}
    fnsave [REPORT]; mov esi, [target]; mov edi, REPORT+${X87_IMAGE_SIZE}; mov ecx, ${PATCH_SIZE}; rep movsb
    mov esi, REPORT; mov ecx, ${extraBytes}; ${SEND}
    dec dword [remaining]; jne next
    ${POWER_OFF}
  gdtr: dw ${GDT_SIZE - 1}; dd GDT
  idtr: dw 0x7ff; dd IDT
    align 4096
  cursor: dd ${RECORDS}
  remaining: dd ${count}
  target: dd 0`;
}

/** Where the case's first instruction is in its code segment. */
export function startOf({ codeSize }, index) {
  // Some cases straddle a page boundary.
  return codeSize === 2 ? 0x100 : CODE + index * SLOT + SLOT - 3;
}

/** A case has `code`, `codeSize`, `registers`, `eflags`, `ss`, and perhaps a `patch` for `target` and an `x87` image. */
export function imageOfCases(random, cases, extraBytes = 0) {
  const { bytes, symbols } = assemble(driver(cases.length, extraBytes), ENTRY, { ...SELECTORS, ...LAYOUT });
  const idt = Array.from({ length: FINISHED + 1 }, (_, vector) =>
    gate(0xee, SELECTORS.KERNEL_CODE, symbols[`vector${vector}`]),
  );
  const table = Array.from({ length: 1024 }, (_, page) => {
    const isData = page * 4096 >= DATA && page * 4096 < DATA + DATA_SIZE;
    return page * 4096 + (isData ? 7 : page >= 256 ? 3 : 0);
  });
  const directory = [TABLE + 7, 0x400083, 0x800083, 0xc00083, CODE + 0x85, CODE + 0x400085];
  const pool = dwords(Array.from({ length: DATA_SIZE }, () => random.value()));
  const parts = [
    [ENTRY, bytes],
    [LAYOUT.GDT, dwords(GDT.flat())],
    [LAYOUT.IDT, dwords(idt.flat())],
    [LAYOUT.TSS, dwords([0, LAYOUT.STACK + 0xf00, SELECTORS.KERNEL_DATA])],
    [DIRECTORY, dwords(directory)],
    [TABLE, dwords(table)],
    [POOL, pool],
  ];
  let cursor = RECORDS;
  for (const [index, item] of cases.entries()) {
    const address = startOf({ codeSize: 4 }, index);
    const code16 = segment(0xfb, 0x8, address - startOf({ codeSize: 2 }, index));
    const cs = item.codeSize === 2 ? CODE_16 : SELECTORS.USER_CODE;
    const patch = dwords(Array.from({ length: PATCH_SIZE / 4 }, () => random.value()));
    patch.splice(0, item.patch?.length ?? 0, ...(item.patch ?? []));
    const record = [
      ...dwords([POOL + random.below(DATA_SIZE / 2) * 4, ...code16, item.target]),
      ...patch,
      ...(item.x87 ?? dwords([0x37f, 0, 0xffff, ...Array(24).fill(0)])),
      ...dwords([...item.registers.toReversed(), startOf(item, index), cs, item.eflags, item.registers[4], item.ss]),
    ];
    parts.push([cursor, record], [address, item.code]);
    cursor += RECORD_SIZE;
  }
  return imageOf(parts);
}

export function parseReports(output, extraBytes = 0) {
  const size = FIELDS.length * 4 + extraBytes;
  return Array.from({ length: Math.floor(output.length / size) }, (_, index) => {
    const bytes = output.subarray(index * size, (index + 1) * size);
    const { "-": _unused, ...words } = Object.fromEntries(FIELDS.map((name, at) => [name, bytes.readUInt32LE(at * 4)]));
    return { words, extra: bytes.subarray(FIELDS.length * 4) };
  });
}
