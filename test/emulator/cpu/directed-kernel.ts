/**
 * The kernel that runs directed cases. Each starts in ring 0, with paging on, interrupts off and fresh tables, and
 * leaves a list of words: those it gives to `note`, and the vector, error code and return address of each trap.
 *
 * After a trap the case goes on at its label `caught`, if it has one, with the frame at FRAME_EIP and so on; `resume`
 * returns from there. `user` drops to ring 3. Whatever follows `low:` is assembled for, and copied to, the address LOW.
 */
import { assemble } from "./assembler.js";
import { dwords, ENTRY, FLAT_GDT, gate, imageOf, MASK_PICS, POWER_OFF, SELECTORS, SEND, segment } from "./guest.js";

export interface DirectedCase {
  fact: string;
  source: string;
  /** The words that the Intel manual says it leaves, as operands of `dd`. */
  expected: string;
  /** Why QEMU 7.2 leaves others, if it does. */
  qemu?: string;
}

export function fact(fact, source, expected, qemu?): DirectedCase {
  return { fact, source, expected, qemu };
}

const TABLES = 0x200000;
const TABLES_SIZE = 0x9000;
const TEMPLATE = 0x110000;
const CASES = 0x260000;
const DONE = 0x31;
const VECTORS = 0x42;

export const SYMBOLS = {
  ...SELECTORS,
  ...{ DE: 0, DB: 1, NMI: 2, BP: 3, OF: 4, BR: 5, UD: 6, NM: 7, DF: 8, TS: 10, NP: 11, SS: 12, GP: 13, PF: 14 },
  ...{ SYSCALL: 0x30, IRQ: 0x40, LAPIC: 0xfee00000, LOW: 0x7000 },
  ...{ FRAME_EIP: 8, FRAME_CS: 12, FRAME_FLAGS: 16, FRAME_ESP: 20, FRAME_SS: 24 },
  // The main TSS, and three free slots of the GDT.
  ...{ MAIN_TASK: 0x28, SPARE: 0x30, SPARE2: 0x38, SPARE3: 0x40 },
  ...{ GDT: TABLES, IDT: TABLES + 0x1000, TSS: TABLES + 0x2000, TSS2: TABLES + 0x2800, DIRECTORY: TABLES + 0x3000 },
  // PAGE0 and PAGE1 start out unmapped. FRAME0 and FRAME1 are zeroed, and mapped where they are.
  ...{ PAGE0: 0x400000, PAGE1: 0x401000, PDE: TABLES + 0x3004, PTE0: TABLES + 0x5000, PTE1: TABLES + 0x5004 },
  ...{ FRAME0: TABLES + 0x6000, FRAME1: TABLES + 0x7000, DIRECTORY2: TABLES + 0x8000 },
  ...{ STACK: 0x220000, TRAP_STACK: 0x230000, USER_STACK: 0x240000, NOTES: 0x250000 },
};

export function setDescriptor(address, [low, high]) {
  return `mov dword [${address}], ${low}; mov dword [${address}+4], ${high}`;
}

export function setSegment(selector, ...fields: Parameters<typeof segment>) {
  return setDescriptor(`GDT+${selector}`, segment(...fields));
}

export function setGate(address, access, selector, offset, parameters = 0) {
  return `mov eax, ${offset}; mov [${address}], ax; shr eax, 16; mov [${address}+6], ax
    mov word [${address}+2], ${selector}; mov word [${address}+4], ${access * 256 + parameters}`;
}

function kernel(count) {
  const stubs = Array.from({ length: VECTORS }, (_, vector) => {
    const hasErrorCode = vector === 8 || (vector >= 10 && vector <= 14);
    return `vector${vector}: ${hasErrorCode ? "" : "push 0"}; push ${vector}; jmp trap`;
  });
  return `
    ${MASK_PICS}
  next:
    mov eax, 0x11; mov cr0, eax; xor eax, eax; mov cr4, eax; mov cr2, eax; mov dr6, eax
    mov esp, STACK; push 2; popf; fninit
    mov esi, ${TEMPLATE}; mov edi, ${TABLES}; mov ecx, ${TABLES_SIZE / 4}; rep movsd
    lgdt [gdtr]; lidt [idtr]; jmpf flat, KERNEL_CODE
  flat:
    lldt ax; mov fs, ax; mov gs, ax; mov ax, KERNEL_DATA; mov ss, ax; mov ax, MAIN_TASK; ltr ax
    mov ax, USER_DATA; mov ds, ax; mov es, ax
    mov dword [LAPIC+0xf0], 0x1ff; mov dword [LAPIC+0xb0], 0
    mov eax, 0x10; mov cr4, eax; mov eax, DIRECTORY; mov cr3, eax; mov eax, 0x80000031; mov cr0, eax
    mov ebx, [current]; mov eax, [ebx]; mov [handler], eax; mov dword [cursor], NOTES+4
    lea esi, [ebx+0xc00]; mov edi, LOW; mov ecx, 0x100; rep movsd
    add ebx, 4; jmp ebx
  done:
    mov ax, KERNEL_DATA; mov ds, ax; mov es, ax; mov ss, ax
    mov esi, NOTES; mov ecx, [cursor]; sub ecx, esi; mov [esi], ecx; ${SEND}
    add dword [current], 0x1000; cmp dword [current], ${CASES + count * 0x1000}; jne next
    ${POWER_OFF}
    ${stubs.join("\n")}
  trap:
    push dword [esp]; call note; push dword [esp+4]; call note; push dword [esp+8]; call note
    jmp [ss:handler]
  note:
    push eax; push ebx; mov eax, [ss:cursor]; mov ebx, [esp+12]; mov [ss:eax], ebx; lea eax, [eax+4]
    mov [ss:cursor], eax; pop ebx; pop eax; ret 4
  user:
    pop eax; push USER_DATA; push USER_STACK; pushf; push USER_CODE; push eax; iret
  gdtr: dw 0x47; dd GDT
  idtr: dw ${VECTORS * 8 - 1}; dd IDT
  current: dd ${CASES}
  handler: dd 0
  cursor: dd 0`;
}

function tables(symbols) {
  const { GDT, IDT, TSS, DIRECTORY, PTE0, TRAP_STACK, KERNEL_CODE, KERNEL_DATA, SYSCALL, BP, OF } = SYMBOLS;
  const idt = Array.from({ length: VECTORS }, (_, vector) => {
    const access = [SYSCALL, DONE, BP, OF].includes(vector) ? 0xee : 0x8e;
    return gate(access, KERNEL_CODE, vector === DONE ? symbols.done : symbols[`vector${vector}`]);
  });
  const lowTable = DIRECTORY + 0x1000;
  return [
    [GDT, [...FLAT_GDT, segment(0x89, 0, TSS, 0xff)].flat()],
    [IDT, idt.flat()],
    [TSS, [0, TRAP_STACK, KERNEL_DATA, 0, 0, 0, 0, DIRECTORY]],
    [TSS + 100, [0xffff0000]],
    [DIRECTORY, [lowTable + 7, PTE0 + 7]],
    [DIRECTORY + 0x3fb * 4, [0xfec00083]],
    [lowTable, Array.from({ length: 1024 }, (_, page) => page * 0x1000 + 7)],
  ].map(([address, words]) => [address - TABLES + TEMPLATE, dwords(words)]);
}

function expand(source) {
  return source
    .replace(/\bnote ([^;\n]+)/g, (_, value) => `push ${/^\[/.test(value) ? "dword " : ""}${value}; call note`)
    .replace(/\buser\b/g, "call user")
    .replace(/\bresume\b/g, "add esp, 8; iret");
}

/** The image, and for each case the words that it should leave. */
export function buildDirected(cases: DirectedCase[]) {
  const { bytes, symbols } = assemble(kernel(cases.length), ENTRY, SYMBOLS);
  const parts = [[ENTRY, bytes], ...tables(symbols)];
  const expected = cases.map(({ source, expected }, index) => {
    const address = CASES + index * 0x1000;
    const [main, lowSource = ""] = expand(source).split("low:");
    const low = assemble(lowSource, SYMBOLS.LOW, symbols);
    const built = assemble(`dd caught; ${main}; int ${DONE}`, address, { caught: symbols.done, ...low.symbols });
    parts.push([address, built.bytes], [address + 0xc00, low.bytes]);
    return wordsOf(Buffer.from(assemble(`dd ${expected}`, 0, built.symbols).bytes));
  });
  return { image: imageOf(parts), expected };
}

function wordsOf(bytes: Buffer) {
  return Array.from({ length: bytes.length / 4 }, (_, index) => `0x${bytes.readUInt32LE(index * 4).toString(16)}`);
}

/** The words that each case left. */
export function parseNotes(output: Buffer) {
  const notes = [];
  for (let at = 0; at < output.length; at += output.readUInt32LE(at)) {
    notes.push(wordsOf(output.subarray(at + 4, at + output.readUInt32LE(at))));
  }
  return notes;
}
