/**
 * Gives an image that was linked without call-frame information a `.debug_frame` section, worked out from its code.
 * Left to guess from the frame pointer, gdb loses its place in optimised prologues, and `next` and `finish` run away.
 */
import type { FrameLayout } from "../../../arch/frames.js";
import { frameLayoutAt } from "../../../arch/x86/frame-layout.js";
import type { DebugImage } from "../../../debuginfo/index.js";
import type { VirtualAddress } from "../../../emulator/core/types.js";
import { EBP, EIP, ESP } from "../../../emulator/x86/cpu/registers.js";

const SECTION_NAME = ".debug_frame";
const MAX_CODE_BYTES = 1 << 20;
const ASSEMBLY_FILE = /\.(s|asm)$/i;
const WORD = 4;

const CIE_ID = 0xffffffff;
const DW_CFA_NOP = 0x00;
const DW_CFA_DEF_CFA = 0x0c;
const DW_CFA_OFFSET = 0x80;
/** Version 1, no augmentation, code in bytes, data in words downward, and the return address just below the CFA. */
const CIE_BODY = [1, 0, 1, -WORD & 0x7f, EIP, DW_CFA_OFFSET | EIP, 1];

const E_SHOFF = 32;
const E_SHNUM = 48;
const E_SHSTRNDX = 50;
const SECTION_HEADER_BYTES = 40;
const SH_OFFSET = 16;
const SH_SIZE = 20;
const SHT_PROGBITS = 1;
const SHN_LORESERVE = 0xff00;

function uleb(value: number): number[] {
  return value < 0x80 ? [value] : [(value & 0x7f) | 0x80, ...uleb(value >>> 7)];
}

function words(...values: number[]): Buffer {
  const bytes = Buffer.alloc(values.length * WORD);
  for (const [index, value] of values.entries()) bytes.writeUInt32LE(value >>> 0, index * WORD);
  return bytes;
}

function entry(header: number[], body: number[]): Buffer {
  const padded = Buffer.from([...body, ...Array(-body.length & (WORD - 1)).fill(DW_CFA_NOP)]);
  return Buffer.concat([words(header.length * WORD + padded.length, ...header), padded]);
}

function instructionsFor({ stackPointer: esp, framePointer: ebp, saved }: FrameLayout): number[] | undefined {
  const distance = ebp ?? esp;
  if (distance === undefined || distance <= 0) return undefined;
  const slots = [...saved].filter(([, below]) => below > 0 && below % WORD === 0);
  return [
    ...[DW_CFA_DEF_CFA, ebp === undefined ? ESP : EBP, ...uleb(distance)],
    ...slots.flatMap(([register, below]) => [DW_CFA_OFFSET | register, ...uleb(below / WORD)]),
  ];
}

/** An entry for each stretch of a function with one layout. None if it realigns or switches its stack: gdb knows more. */
function describeFunction(image: DebugImage, start: VirtualAddress, size: number): Buffer[] {
  const stretches: { start: VirtualAddress; size: number; instructions: number[] }[] = [];
  for (let pc = start; pc < start + size; pc++) {
    const layout = frameLayoutAt(image, pc);
    if (!layout) continue;
    const instructions = instructionsFor(layout);
    if (!instructions) return [];
    const last = stretches.at(-1);
    if (last && last.start + last.size === pc && last.instructions.join() === instructions.join()) last.size++;
    else stretches.push({ start: pc, size: 1, instructions });
  }
  return stretches.map((stretch) => entry([0, stretch.start, stretch.size], stretch.instructions));
}

/** A copy of an ELF file with one more section. New tables of names and of sections go after it, so nothing moves. */
function addSection(original: Uint8Array, name: string, contents: Buffer): Uint8Array {
  const file = Buffer.from(original);
  const [table, count] = [file.readUInt32LE(E_SHOFF), file.readUInt16LE(E_SHNUM)];
  const headers = Buffer.from(file.subarray(table, table + count * SECTION_HEADER_BYTES));
  const namesHeader = headers.subarray(file.readUInt16LE(E_SHSTRNDX) * SECTION_HEADER_BYTES);
  if (count + 1 >= SHN_LORESERVE || namesHeader.length < SECTION_HEADER_BYTES) return original;
  const namesStart = namesHeader.readUInt32LE(SH_OFFSET);
  const oldNames = file.subarray(namesStart, namesStart + namesHeader.readUInt32LE(SH_SIZE));
  const names = Buffer.concat([oldNames, Buffer.from(`${name}\0`)]);
  const padding = Buffer.alloc(-(file.length + names.length) & (WORD - 1));
  const contentsStart = file.length + names.length + padding.length;

  namesHeader.writeUInt32LE(file.length, SH_OFFSET);
  namesHeader.writeUInt32LE(names.length, SH_SIZE);
  file.writeUInt32LE(contentsStart + contents.length, E_SHOFF);
  file.writeUInt16LE(count + 1, E_SHNUM);
  const header = words(oldNames.length, SHT_PROGBITS, 0, 0, contentsStart, contents.length, 0, 0, WORD, 0);
  return Buffer.concat([file, names, padding, contents, headers, header]);
}

/** The image's bytes, unchanged if it has call-frame information of its own. */
export function withCallFrames(image: DebugImage): Uint8Array {
  if (image.elf.sections.some(({ name }) => name === SECTION_NAME)) return image.bytes;
  let room = MAX_CODE_BYTES;
  const entries = image.symbols.flatMap(({ address, size, kind }) => {
    const file = kind === "function" && size <= room ? image.lineAt(address)?.file : undefined;
    // Assembly may be jumped to, and then there is no return address to describe.
    if (file === undefined || ASSEMBLY_FILE.test(file) || image.unwindRuleAt(address)) return [];
    room -= size;
    return describeFunction(image, address, size);
  });
  if (entries.length === 0) return image.bytes;
  return addSection(image.bytes, SECTION_NAME, Buffer.concat([entry([CIE_ID], CIE_BODY), ...entries]));
}
