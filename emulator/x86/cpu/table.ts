/**
 * The instruction table: every encoding that the CPU executes. The decoder is built from it, the interpreter and the
 * translator dispatch on its operation names, and the tests draw random programs from it.
 *
 * Operands are written as in the opcode maps of the Intel manual (volume 2, appendix A), with these additions: Z is a
 * register in the opcode's low bits, Is a sign-extended byte, and Ex a word in memory but a full register.
 */
import type { OperationName } from "./operation-names.js";

export interface Row {
  /** One byte, or 0x0f00 plus the second. */
  opcode: number;
  /** The reg field of ModR/M, where that is part of the opcode. */
  extension?: number;
  name: OperationName;
  operands: readonly string[];
}

const rows: Row[] = [];

function row(opcode: number, name: OperationName, operands = "", extension?: number): void {
  rows.push({ opcode, extension, name, operands: operands ? operands.split(" ") : [] });
}

function run(opcode: number, count: number, name: OperationName, operands = ""): void {
  for (let index = 0; index < count; index++) row(opcode + index, name, operands);
}

/** A byte form at `opcode` and a full-size form after it. `?` stands for the size. */
function pair(opcode: number, name: OperationName, operands: string, extension?: number): void {
  row(opcode, name, operands.replaceAll("A?", "AL").replaceAll("?", "b"), extension);
  row(opcode + 1, name, operands.replaceAll("A?", "eAX").replaceAll("?", "v"), extension);
}

for (const [index, name] of (["add", "or", "adc", "sbb", "and", "sub", "xor", "cmp"] as const).entries()) {
  pair(index * 8, name, "E? G?");
  pair(index * 8 + 2, name, "G? E?");
  pair(index * 8 + 4, name, "A? I?");
  pair(0x80, name, "E? I?", index);
  row(0x82, name, "Eb Ib", index);
  row(0x83, name, "Ev Is", index);
}
for (const [index, name] of (["rol", "ror", "rcl", "rcr", "shl", "shr", "shl", "sar"] as const).entries()) {
  pair(0xc0, name, "E? Ib", index);
  pair(0xd0, name, "E? 1", index);
  pair(0xd2, name, "E? CL", index);
}
for (const [index, name] of (["test", "test", "not", "neg", "mul", "imul", "div", "idiv"] as const).entries()) {
  pair(0xf6, name, name === "test" ? "E? I?" : "E?", index);
}
for (const [index, name] of (["bt", "bts", "btr", "btc"] as const).entries()) {
  row(0x0fa3 + index * 8, name, "Ev Gv");
  row(0x0fba, name, "Ev Ib", 4 + index);
}
pair(0x84, "test", "E? G?");
pair(0xa8, "test", "A? I?");
run(0x40, 8, "inc", "Zv");
run(0x48, 8, "dec", "Zv");
pair(0xfe, "inc", "E?", 0);
pair(0xfe, "dec", "E?", 1);
row(0x69, "imulTruncated", "Gv Ev Iv");
row(0x6b, "imulTruncated", "Gv Ev Is");
row(0x0faf, "imulTruncated", "Gv Gv Ev");
row(0x27, "daa");
row(0x2f, "das");
row(0x37, "aaa");
row(0x3f, "aas");
row(0xd4, "aam", "Ib");
row(0xd5, "aad", "Ib");
row(0x98, "cwde");
row(0x99, "cdq");
row(0x0fa4, "shld", "Ev Gv Ib");
row(0x0fa5, "shld", "Ev Gv CL");
row(0x0fac, "shrd", "Ev Gv Ib");
row(0x0fad, "shrd", "Ev Gv CL");
row(0x0fbc, "bsf", "Gv Ev");
row(0x0fbd, "bsr", "Gv Ev");
run(0x0fc8, 8, "bswap", "Zv");
run(0x0f90, 16, "setcc", "Eb");

pair(0x88, "mov", "E? G?");
pair(0x8a, "mov", "G? E?");
pair(0xa0, "mov", "A? O?");
pair(0xa2, "mov", "O? A?");
pair(0xc6, "mov", "E? I?", 0);
run(0xb0, 8, "mov", "Zb Ib");
run(0xb8, 8, "mov", "Zv Iv");
row(0x8c, "mov", "Ex Sw");
row(0x0fb6, "mov", "Gv Eb");
row(0x0fb7, "mov", "Gv Ew");
row(0x0fbe, "movsx", "Gv Eb");
row(0x0fbf, "movsx", "Gv Ew");
run(0x0f40, 16, "cmovcc", "Gv Ev");
row(0x8d, "lea", "Gv M");
row(0x90, "nop");
// The hint space, which holds the long no-ops and endbr32.
run(0x0f18, 8, "nop", "Ev");
run(0x91, 7, "xchg", "Zv eAX");
pair(0x86, "xchg", "E? G?");
pair(0x0fb0, "cmpxchg", "E? G?");
pair(0x0fc0, "xadd", "E? G?");
row(0x0fc7, "cmpxchg8b", "M", 1);
row(0xd7, "xlat", "AL Bb");
row(0xd6, "salc", "AL");

run(0x50, 8, "push", "Zv");
run(0x58, 8, "pop", "Zv");
row(0x68, "push", "Iv");
row(0x6a, "push", "Is");
row(0xff, "push", "Ev", 6);
row(0x8f, "pop", "Ev", 0);
row(0x60, "pusha");
row(0x61, "popa");
row(0x9c, "pushf");
row(0x9d, "popf");
row(0x9e, "sahf");
row(0x9f, "lahf");
row(0xc8, "enter", "Iw Ib");
row(0xc9, "leave");
row(0xf5, "cmc");
row(0xf8, "clc");
row(0xf9, "stc");
row(0xfa, "cli");
row(0xfb, "sti");
row(0xfc, "cld");
row(0xfd, "std");

pair(0xa4, "movs", "Y? X?");
pair(0xa6, "cmps", "X? Y?");
pair(0xaa, "stos", "Y? A?");
pair(0xac, "lods", "A? X?");
pair(0xae, "scas", "A? Y?");
pair(0x6c, "ins", "Y? DX");
pair(0x6e, "outs", "DX X?");
pair(0xe4, "in", "A? Ib");
pair(0xe6, "out", "Ib A?");
pair(0xec, "in", "A? DX");
pair(0xee, "out", "DX A?");

run(0x70, 16, "jcc", "Jb");
run(0x0f80, 16, "jcc", "Jv");
row(0xe0, "loopne", "Jb");
row(0xe1, "loope", "Jb");
row(0xe2, "loop", "Jb");
row(0xe3, "jecxz", "Jb");
row(0xe8, "call", "Jv");
row(0xe9, "jmp", "Jv");
row(0xeb, "jmp", "Jb");
row(0xff, "call", "Ev", 2);
row(0xff, "jmp", "Ev", 4);
row(0xc2, "ret", "Iw");
row(0xc3, "ret");
row(0x9a, "callFar", "Iv Iw");
row(0xea, "jmpFar", "Iv Iw");
row(0xff, "callFar", "M", 3);
row(0xff, "jmpFar", "M", 5);
row(0xca, "retFar", "Iw");
row(0xcb, "retFar");
row(0xcc, "int3");
row(0xcd, "int", "Ib");
row(0xce, "into");
row(0xcf, "iret");
row(0x62, "bound", "Gv M");

for (const [segment, push] of Object.entries({ ES: 0x06, CS: 0x0e, SS: 0x16, DS: 0x1e, FS: 0x0fa0, GS: 0x0fa8 })) {
  row(push, "push", segment);
  if (segment !== "CS") row(push + 1, "popSegment", segment);
}
for (const [segment, opcode] of Object.entries({ ES: 0xc4, DS: 0xc5, SS: 0x0fb2, FS: 0x0fb4, GS: 0x0fb5 })) {
  row(opcode, "loadFarPointer", `Gv M ${segment}`);
}
row(0x8e, "movSegment", "Sw Ew");
row(0x63, "arpl", "Ew Gw");
for (const [index, name] of (["sldt", "str", "lldt", "ltr", "verr", "verw"] as const).entries()) {
  row(0x0f00, name, index < 2 ? "Ex" : "Ew", index);
}
for (const [index, name] of (["sgdt", "sidt", "lgdt", "lidt"] as const).entries()) row(0x0f01, name, "M", index);
row(0x0f01, "smsw", "Ex", 4);
row(0x0f01, "lmsw", "Ew", 6);
row(0x0f01, "invlpg", "M", 7);
row(0x0f02, "lar", "Gv Ew");
row(0x0f03, "lsl", "Gv Ew");
row(0x0f06, "clts");
run(0x0f08, 2, "wbinvd");
row(0x0f20, "readControl", "Rd Cd");
row(0x0f21, "readDebug", "Rd Dd");
row(0x0f22, "writeControl", "Cd Rd");
row(0x0f23, "writeDebug", "Dd Rd");
row(0x0f30, "wrmsr");
row(0x0f31, "rdtsc");
row(0x0f32, "rdmsr");
row(0x0fa2, "cpuid");
row(0xf4, "hlt");

row(0x9b, "fwait");
run(0xd8, 8, "x87", "Ev");

export const INSTRUCTION_TABLE: readonly Row[] = rows;

/** Opcodes that no x86 defines in 32-bit mode, or that are defined to raise #UD. Any other gap is our own. */
export const UNDEFINED_OPCODES: ReadonlySet<number> = new Set([
  0x8f, 0xc6, 0xc7, 0xfe, 0xff, 0x0f00, 0x0f04, 0x0f0a, 0x0f0b, 0x0f0c, 0x0f24, 0x0f25, 0x0f26, 0x0f27, 0x0f36, 0x0f39,
  0x0f3b, 0x0f3c, 0x0f3d, 0x0f3e, 0x0f3f, 0x0f7a, 0x0f7b, 0x0fa6, 0x0fa7, 0x0faa, 0x0fb9, 0x0fba, 0x0fff,
]);

/** The operations that take a LOCK prefix, given a destination in memory. */
export const LOCKABLE: ReadonlySet<string> = new Set(
  "add or adc sbb and sub xor inc dec not neg xchg xadd cmpxchg cmpxchg8b bts btr btc".split(" "),
);

/** Operations that do not write their first operand, among those that compilers apply to ESP and EBP. */
export const READS_ONLY: readonly string[] = [
  "cmp",
  "test",
  "bt",
  "push",
  "call",
  "jmp",
  "mul",
  "imul",
  "div",
  "idiv",
  "nop",
];
