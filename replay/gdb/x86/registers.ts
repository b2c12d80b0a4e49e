/** The i386's registers as gdb sees them. One list makes both the target description and the `g` packet. */

import { asX86View } from "../../../arch/x86/concrete.js";
import { registers as i386 } from "../../../arch/x86/registers.js";
import type { Inspector } from "../../../emulator/core/inspector.js";
import {
  CONTROL,
  LAST_CS,
  LAST_IP,
  LAST_OPCODE,
  LAST_OPERAND,
  LAST_OPERAND_SELECTOR,
  REGISTER_COUNT,
  Unit,
} from "../../../emulator/x86/cpu/x87/unit.js";
import { GENERAL_REGISTERS, type RegisterName, type X86Inspector } from "../../../emulator/x86/inspector.js";
import type { Layout } from "../dialect.js";
import { hexByte } from "../packets.js";

interface Register {
  name: string;
  bits: number;
  type: string;
  group?: string;
  read(cpu: { view: X86Inspector; x87: Unit }): number | bigint;
}

const TYPES: Record<string, string> = { esp: "data_ptr", ebp: "data_ptr", eip: "code_ptr", eflags: "i386_eflags" };
const TAG = { valid: 0, zero: 1, special: 2, empty: 3 };
const MAX_EXPONENT = 0x7fffn;

function integer(name: RegisterName, type = TYPES[name] ?? "int32"): Register {
  return { name, bits: 32, type, read: ({ view }) => view.register(name) ?? 0 };
}

function x87Word(name: string, read: (x87: Unit) => number): Register {
  return { name, bits: 32, type: "int", group: "float", read: ({ x87 }) => read(x87) };
}

function tagOf(x87: Unit, index: number): number {
  if (x87.isEmpty(index)) return TAG.empty;
  const magnitude = BigInt.asUintN(79, x87.contents(index));
  if (magnitude === 0n) return TAG.zero;
  const exponent = magnitude >> 64n;
  return exponent > 0n && exponent < MAX_EXPONENT && (magnitude >> 63n) & 1n ? TAG.valid : TAG.special;
}

const STACK = Array.from({ length: REGISTER_COUNT }, (_, index) => index);

/** gdb rejects an i386 that lacks any of these. */
const CORE: Register[] = [
  ...([...GENERAL_REGISTERS, "eip", "eflags", "cs", "ss", "ds", "es", "fs", "gs"] as const).map((name) =>
    integer(name),
  ),
  ...STACK.map((n): Register => ({ name: `st${n}`, bits: 80, type: "i387_ext", read: ({ x87 }) => x87.contents(n) })),
  x87Word("fctrl", ({ state }) => state[CONTROL]),
  x87Word("fstat", ({ status }) => status),
  x87Word("ftag", (x87) => STACK.reduce((word, n) => word | (tagOf(x87, n) << (2 * x87.physical(n))), 0)),
  x87Word("fiseg", ({ state }) => state[LAST_CS]),
  x87Word("fioff", ({ state }) => state[LAST_IP]),
  x87Word("foseg", ({ state }) => state[LAST_OPERAND_SELECTOR]),
  x87Word("fooff", ({ state }) => state[LAST_OPERAND]),
  x87Word("fop", ({ state }) => state[LAST_OPCODE]),
];

const SYSTEM: Register[] = (["cr0", "cr2", "cr3", "cr4"] as const).map((name) => ({
  ...integer(name, "uint32"),
  group: "general",
}));

const SEGMENT_BASES: Register[] = (["fs", "gs"] as const).map((name) => ({
  name: `${name}_base`,
  bits: 32,
  type: "uint32",
  group: "general",
  read: ({ view }) => view.segmentBase(name),
}));

/** The sizes of what follows the core in gdb's built-in layout: xmm0 to xmm7, mxcsr, and on Linux orig_eax. */
const BUILT_IN_EXTRA_BITS = [...Array<number>(8).fill(128), 32, 32];

function describe({ name, bits, type, group }: Register): string {
  return `<reg name="${name}" bitsize="${bits}" type="${type}"${group ? ` group="${group}"` : ""}/>`;
}

export const TARGET_DESCRIPTION = [
  '<?xml version="1.0"?><!DOCTYPE target SYSTEM "gdb-target.dtd"><target version="1.0">',
  "<architecture>i386</architecture><osabi>none</osabi>",
  '<feature name="org.gnu.gdb.i386.core"><flags id="i386_eflags" size="4">',
  ...Object.entries(i386.flags.bits).map(([name, bit]) => `<field name="${name}" start="${bit}" end="${bit}"/>`),
  "</flags>",
  ...CORE.map(describe),
  '</feature><feature name="faultline.i386.system">',
  ...SYSTEM.map(describe),
  '</feature><feature name="org.gnu.gdb.i386.segments">',
  ...SEGMENT_BASES.map(describe),
  "</feature></target>",
].join("\n");

export function encodeRegisters(view: Inspector, layout: Layout): string[] {
  const cpu = { view: asX86View(view), x87: new Unit() };
  cpu.x87.load(cpu.view.words());
  return (layout === "described" ? [...CORE, ...SYSTEM, ...SEGMENT_BASES] : CORE).map(({ bits, read }) => {
    let hex = "";
    for (let value = BigInt(read(cpu)); hex.length < bits / 4; value >>= 8n) hex += hexByte(Number(value & 0xffn));
    return hex;
  });
}

export function encodeRegister(view: Inspector, layout: Layout, number: number): string | undefined {
  const lacking = layout === "built-in" ? BUILT_IN_EXTRA_BITS.map((bits) => "x".repeat(bits / 4)) : [];
  return [...encodeRegisters(view, layout), ...lacking][number];
}
