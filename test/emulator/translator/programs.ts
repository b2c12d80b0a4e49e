/**
 * Random looping programs under a small, unruly kernel. It skips any instruction that faults and maps some pages on
 * demand. On timer interrupts it unmaps them again, with or without a flush, switches between two address spaces that
 * have different code at the same address, and copies other code over theirs.
 */
import { decode } from "../../../emulator/x86/cpu/decoder.js";
import { REGISTER } from "../../../emulator/x86/cpu/instruction.js";
import { ESP } from "../../../emulator/x86/cpu/registers.js";
import { EMITTERS } from "../../../emulator/x86/translator/blocks.js";
import { assemble } from "../cpu/assembler.js";
import { dwords, ENTRY, FLAT_GDT, gate, imageOf, MASK_PICS, SELECTORS, segment } from "../cpu/guest.js";
import {
  BRANCHES,
  movesFor,
  RANDOM_ROWS,
  Random,
  randomInstruction,
  SEGMENT_LOADS,
  variantsOf,
} from "../cpu/random-instructions.js";

const PAGE = 0x1000;
export const LAYOUT = {
  ...{ GDT: 0x102000, IDT: 0x103000, TSS: 0x104000, STACKS: 0x106000, DELAYS: 0x108000 },
  // Two directories, the table for the kernel, and a table for each address space.
  ...{ DIRECTORY: 0x110000, KERNEL_TABLE: 0x112000, TABLE: 0x113000 },
  // A program is two pages of code, and two with the length of the instruction at each of those addresses.
  ...{ PROGRAMS: 0x120000, LOADED: 0x130000, DATA_FRAMES: 0x140000 },
  // Four pages of data: two always there, one on demand, and one read-only.
  ...{ CODE: 0x400000, LENGTHS: 0x402000, DATA: 0x410000, LAZY: 0x412000, USER_STACKS: 0x420000, COUNTERS: 0x422000 },
  // Two pages that start out lazy, for whole-page fills.
  ...{ SPARE: 0x430000 },
  ...{ LAPIC: 0xfee00000, TRAMPOLINE: 0x7000 },
};
const PROGRAM_COUNT = 4;
const PROGRAM_SIZE = 4 * PAGE;
/** So that the loop straddles the boundary between its two pages. */
export const START = LAYOUT.CODE + PAGE - 0x150;
const [FS_SELECTOR, GS_SELECTOR, FIRST_TSS] = [0x2b, 0x33, 0x38];
const BASES = [0, 0, 0, 0, 0x1234, LAYOUT.DATA];
const [TIMER, WAIT] = [0x20, 0x21];
/** The timer's action that idles until the next tick, long enough to be skipped. */
const REST = 5;

const VARIANTS = RANDOM_ROWS.flatMap(variantsOf).filter(
  ({ row }) => !BRANCHES.has(row.name) && !SEGMENT_LOADS.has(row.name) && row.name !== "popf",
);
/** For each operation, the variants that the translator takes. */
const TRANSLATED = Object.keys(EMITTERS)
  .map((name) => VARIANTS.filter((variant) => variant.row.name === name && isTranslated(variant)))
  .filter((variants) => variants.length > 0);
const CONDITIONS = "o no b ae e ne be a s ns p np l ge le g".split(" ");

function isTranslated(variant) {
  const place = { codeSize: 4, bases: BASES, address: () => 0 };
  return [1, 2, 3, 4].some((seed) => {
    const { bytes } = randomInstruction(new Random(seed), variant, place);
    const decoded = decode(Uint8Array.from(bytes), 0, bytes.length, true);
    return variant.form !== 2 && EMITTERS[decoded.name].accepts(decoded);
  });
}

function kernel(ring, cpus) {
  const stubs = Array.from({ length: TIMER }, (_, vector) => {
    const hasErrorCode = vector === 8 || (vector >= 10 && vector <= 14);
    return `vector${vector}: ${hasErrorCode ? "" : "push 0"}; pusha; jmp ${vector === 14 ? "page_fault" : "skip"}`;
  });
  const [eip, ticks] = ["[esp+36]", "dword [COUNTERS+8]"];
  return `
    ${MASK_PICS}; mov esi, trampoline; mov edi, TRAMPOLINE; mov ecx, 64; rep movsb
    ${cpus > 1 ? "mov dword [LAPIC+0x300], 0xc4500; mov dword [LAPIC+0x300], 0xc4607" : ""}
    lgdt [gdtr]; jmpf start, KERNEL_CODE
  trampoline:
    bits 16; lgdt [TRAMPOLINE+gdtr-trampoline]; mov ax, 1; lmsw ax; db 0x66, 0xea; dd start; dw KERNEL_CODE; bits 32
  gdtr: dw 0x47; dd GDT
  idtr: dw 0x1ff; dd IDT
  start:
    mov ax, KERNEL_DATA; mov ss, ax; mov ax, USER_DATA; mov ds, ax; mov es, ax
    mov ax, ${FS_SELECTOR}; mov fs, ax; mov ax, ${GS_SELECTOR}; mov gs, ax; lidt [idtr]
    mov ebx, [LAPIC+0x20]; shr ebx, 24; lea eax, [ebx*8+${FIRST_TSS}]; ltr ax
    mov eax, 0x10; mov cr4, eax; mov eax, DIRECTORY; mov cr3, eax; mov eax, 0x80010031; mov cr0, eax
    mov dword [LAPIC+0xf0], 0x1ff; mov dword [LAPIC+0x3e0], 11; mov dword [LAPIC+0x320], ${TIMER}; mov dword [LAPIC+0x380], 500
  restart:
    mov ebx, [LAPIC+0x20]; shr ebx, 12; lea esp, [ebx+STACKS+0xf00]; add ebx, USER_STACKS+0x800
    ${ring === 3 ? "push USER_DATA; push ebx; push 0x202; push USER_CODE" : "mov esp, ebx; push 0x202; push KERNEL_CODE"}
    push ${START}; iret
    ${stubs.join("\n")}
  page_fault:
    mov eax, cr2; shr eax, 12; cmp eax, ${LAYOUT.LAZY / PAGE}; jne skip
    call lazy_entry; mov ecx, ${ticks}; and ecx, 1; shl ecx, 14; add ecx, DATA_FRAMES+0x2007; mov [eax], ecx
    jmp return
  skip:
    mov eax, ${eip}; sub eax, CODE; cmp eax, 0x2000; jae restart
    movzx eax, byte [eax+LENGTHS]; test eax, eax; je restart; add ${eip}, eax
  return:
    popa; add esp, 4; iret
  lazy_entry:
    mov eax, cr3; add eax, TABLE-DIRECTORY+${((LAYOUT.LAZY - LAYOUT.CODE) / PAGE) * 4}; ret
  wait:
    push eax; mov eax, ${ticks}; test al, 1; sti; jne halt
  idle:
    cmp eax, ${ticks}; je idle; pop eax; iret
  halt:
    hlt; pop eax; iret
  timer:
    push 0; pusha; cld; mov dword [LAPIC+0xb0], 0
    mov ebx, 1; lock xadd ${ticks}, ebx; movzx ebx, bl; mov eax, [ebx*8+DELAYS]; mov [LAPIC+0x380], eax
    mov ebx, [ebx*8+DELAYS+4]; jmp [ebx*4+actions]
  actions:
    dd return, unmap, unmap_and_flush, switch, reload, rest
  rest:
    mov ebx, ${ticks}; sti
  poll:
    mov eax, 1; xchg [COUNTERS+16], eax; call lazy_entry; mov dword [COUNTERS+16], 0; cmp ebx, ${ticks}; je poll
    cli; jmp return
  unmap:
    call lazy_entry; mov dword [eax], 0; jmp return
  unmap_and_flush:
    call lazy_entry; mov dword [eax], 0; invlpg [LAZY]; jmp return
  switch:
    mov eax, cr3; xor eax, ${PAGE}; mov cr3, eax; jmp restart
  reload:
    mov esi, ${ticks}; and esi, ${PROGRAM_COUNT - 1}; shl esi, 14; add esi, PROGRAMS
    mov edi, CODE; mov ecx, ${PROGRAM_SIZE / 4}; rep movsd; jmp restart`;
}

function instruction(random, ring) {
  const place = {
    codeSize: 4,
    bases: BASES,
    selector: () => random.below(0x50),
    address: () => LAYOUT.DATA + random.pick([1, 1, 1, 1, 1, 2, 2, 3, 4]) * PAGE + random.below(64) - 48,
  };
  const variant = random.pick(random.oneIn(10) ? VARIANTS : random.pick(TRANSLATED));
  const { bytes, registers } = randomInstruction(random, variant, place);
  // In ring 0 an interrupt uses the program's stack, so ESP has to stay sane. In ring 3 it mostly does.
  const { name, a, b } = decode(Uint8Array.from(bytes), 0, bytes.length, true);
  const spoilsStack = registers.has(ESP) || [a, b].some(({ kind, register }) => kind === REGISTER && register === ESP);
  if (spoilsStack && (ring === 0 || !random.oneIn(8))) return instruction(random, ring);
  if (name === "leave") return "push ebp; mov ebp, esp; push eax; leave";
  return `db ${[...movesFor(registers), ...bytes].join(", ")}`;
}

function statements(random, ring, count, depth, labels = { next: 0 }) {
  const inner = (length = 1 + random.below(4)) => statements(random, ring, length, depth + 1, labels);
  const condition = () => random.pick(CONDITIONS);
  const shapes = [
    (end) => `j${condition()} ${end}; ${inner()}; ${end}:`,
    (end) => `j${condition()} ${end}a; ${inner()}; jmp ${end}; ${end}a: ${inner()}; ${end}:`,
    (end) =>
      `mov byte [COUNTERS+${depth}], ${2 + random.below(6)}; ${end}: ${inner()}; dec byte [COUNTERS+${depth}]; jg ${end}`,
    // A loop with two ways in.
    (end) =>
      `j${condition()} ${end}a; ${end}: ${inner(1)}; ${end}a: inc byte [COUNTERS+4]; test byte [COUNTERS+4], 3; jne ${end}`,
    () => `call function${random.below(2)}`,
    () => `mov eax, function${random.below(2)}; call eax`,
    (end) => `mov ebx, ${end}; jmp ebx; ${end}:`,
    (end) => `mov ecx, 3; ${end}: lea eax, [eax+ecx*2]; loop ${end}`,
    // Now and then these rewrite an immediate further on in their own block, or an opcode that has run.
    (end) =>
      `inc byte [COUNTERS+5]; test byte [COUNTERS+5], 31; jne ${end}; inc byte [${end}+2]; ${end}: mov ebx, 0; add [DATA], ebx`,
    (end) =>
      `${end}a: add eax, ebx; inc byte [COUNTERS+6]; test byte [COUNTERS+6], 63; jne ${end}; xor byte [${end}a], 0x28; ${end}:`,
    () => `cli; ${inner(1)}; sti`,
    () => {
      const [unit, width] = random.pick([
        ["b", 1],
        ["d", 4],
        ["d", 4],
      ]);
      const page = () => random.pick(["SPARE", "SPARE+0x1000", "SPARE+0x1000", "DATA", "LAZY", "USER_STACKS+0x2000"]);
      const [offset, length] = random.pick([
        [0, PAGE],
        [0, PAGE],
        [random.below(PAGE), 4 * random.below(40)],
      ]);
      const value = random.pick([0, 0x01010101, 0x1234]);
      const setUp = `cld; mov edi, ${page()}+${offset}; mov esi, ${page()}+${offset & ~7}; mov ecx, ${length / width}`;
      return `${setUp}; mov eax, ${value}; rep ${random.pick(["stos", "stos", "movs"])}${unit}; add [SPARE+0x1000], edi`;
    },
    // This fills the page of its own stack, where nothing is live.
    () =>
      `cld; mov edi, esp; and edi, -${PAGE}; mov ecx, 1024; push edi; pop eax; ${random.pick(["xor eax, eax", "mov eax, -1"])}; rep stosd; push ecx; pop eax`,
    (end) => `inc byte [COUNTERS+7]; jne ${end}; int ${WAIT}; ${end}:`,
    () => random.pick(["int3", "mov [gs:0x2ffe], eax", "fild [DATA]; fsqrt; fistp [DATA+4]", "mov ax, ss; mov ss, ax"]),
  ];
  return Array.from({ length: count }, () =>
    depth < 3 && random.oneIn(4) ? random.pick(shapes)(`label${labels.next++}`) : instruction(random, ring),
  ).join("\n");
}

function program(random, ring) {
  // Each CPU keeps to its own page of the stacks.
  const resetStack = "mov eax, esp; and eax, 0x1000; lea esp, [eax+USER_STACKS+0x800]";
  const straight = () => statements(random, ring, 2, 3);
  const { bytes } = assemble(
    `again: ${resetStack}; sti; ${statements(random, ring, 40, 0)}; cld
     inc byte [COUNTERS+20]; test byte [COUNTERS+20], 15; jne again; sti; rest: jmp rest
     function0: push ebp; mov ebp, esp; cmp eax, ebx; j${random.pick(CONDITIONS)} out; call function1; out: leave; ret
     function1: pop dword [COUNTERS+12]; ${straight()}; push dword [COUNTERS+12]; ret`,
    START,
    LAYOUT,
  );
  const pages = new Uint8Array(PROGRAM_SIZE);
  const start = START - LAYOUT.CODE;
  pages.set(bytes, start);
  for (let at = start; at < start + bytes.length; at += pages[2 * PAGE + at]) {
    pages[2 * PAGE + at] = decode(pages, at, 2 * PAGE, true).length;
  }
  return pages;
}

/** With `junk`, the programs are random bytes. */
export function randomImage(random, { ring, cpus, junk = false }) {
  const { GDT, IDT, TSS, STACKS, DIRECTORY, KERNEL_TABLE, TABLE, CODE, DATA, DATA_FRAMES, LOADED, PROGRAMS } = LAYOUT;
  const { bytes, symbols } = assemble(kernel(ring, cpus), ENTRY, { ...SELECTORS, ...LAYOUT });
  const handlers = [
    ...Array.from({ length: TIMER }, (_, vector) => symbols[`vector${vector}`]),
    symbols.timer,
    symbols.wait,
  ];
  const tasks = [0, 1].map((cpu) => segment(0x89, 0, TSS + cpu * 0x100, 0x67));
  const gdt = [...FLAT_GDT, segment(0xf3, 0xc, BASES[4]), segment(0xf3, 0x4, BASES[5], 0x2fff), ...tasks];
  const programs = Array.from({ length: PROGRAM_COUNT }, () =>
    junk
      ? Uint8Array.from({ length: PROGRAM_SIZE }, (_, at) => (at < 2 * PAGE ? random.below(256) : 1))
      : program(random, ring),
  );
  const delays = Array.from({ length: 256 }, (_, tick) =>
    tick % 64 === 1 ? [70_000, REST] : [200 + random.below(3000), random.pick([0, 0, 0, 1, 1, 2, 2, 2, 3, 3, 3, 4])],
  );
  const parts = [
    [ENTRY, bytes],
    [GDT, dwords(gdt.flat())],
    [
      IDT,
      dwords(
        handlers.flatMap((handler, vector) =>
          gate([3, WAIT].includes(vector) ? 0xee : 0x8e, SELECTORS.KERNEL_CODE, handler),
        ),
      ),
    ],
    [LAYOUT.DELAYS, dwords(delays.flat())],
    [KERNEL_TABLE, dwords(Array.from({ length: 1024 }, (_, page) => (page < 256 ? 0 : page * PAGE + 3)))],
    [DATA_FRAMES, dwords(Array.from({ length: 2 * PAGE }, () => random.value()))],
    ...programs.map((pages, index) => [PROGRAMS + index * PROGRAM_SIZE, pages]),
  ];
  for (const index of [0, 1]) {
    const table = TABLE + index * PAGE;
    const map = (address, frame, flags) =>
      parts.push([
        table + ((address - CODE) / PAGE) * 4,
        dwords(flags.map((bits, page) => frame + page * PAGE + bits)),
      ]);
    map(CODE, LOADED + index * PROGRAM_SIZE, [7, 7, 7, 7]);
    map(DATA, DATA_FRAMES, [7, 7, 0, 5]);
    map(LAYOUT.SPARE, DATA_FRAMES + 0x20000, [7, 7]);
    map(LAYOUT.USER_STACKS, DATA_FRAMES + 0x10000, [7, 7, 7]);
    parts.push(
      [TSS + index * 0x100, dwords([0, STACKS + index * PAGE + 0xf00, SELECTORS.KERNEL_DATA])],
      [DIRECTORY + index * PAGE, dwords([KERNEL_TABLE + 3, table + 7])],
      [DIRECTORY + index * PAGE + 0x3fb * 4, dwords([0xfec00083])],
      [LOADED + index * PROGRAM_SIZE, programs[index]],
    );
  }
  return imageOf(parts);
}
