// What a kernel asks of its loader (Multiboot Specification, "OS image format").

import { hex } from "../../../base/numbers.js";
import type { PhysicalAddress, u32, VirtualAddress } from "../../core/types.js";

export interface KernelSegment {
  physicalAddress: PhysicalAddress;
  /** Where the segment is linked. An entry point within it is moved to the matching physical address. */
  virtualAddress?: VirtualAddress;
  bytes: Uint8Array;
  memorySize: number;
}

export interface MultibootHeader {
  wantsVideo: boolean;
  /** Where the header's own addresses put the kernel. They overrule the ELF headers. */
  layout?: { entry: PhysicalAddress; segments: KernelSegment[] };
}

const MAGIC = 0x1badb002;
const SEARCH_LIMIT = 8192;
/** The magic number, the flags and the checksum. */
const FIXED_WORDS = 3;
const ADDRESS_WORDS = 5;
const ALIGN_MODULES = 1 << 0;
const WANTS_MEMORY_SIZES = 1 << 1;
const WANTS_VIDEO = 1 << 2;
const HAS_ADDRESSES = 1 << 16;
/** A loader has to refuse a kernel if it does not know one of these flags. It may ignore the others. */
const REQUIREMENTS = 0xffff;

/** The header's place in the file, and those of its words that lie in the searched part. */
function findHeader(file: Uint8Array): { offset: number; words: u32[] } | undefined {
  const view = new DataView(file.buffer, file.byteOffset, Math.min(file.length, SEARCH_LIMIT));
  for (let offset = 0, end = view.byteLength; offset + FIXED_WORDS * 4 <= end; offset += 4) {
    if (view.getUint32(offset, true) !== MAGIC) continue;
    const length = Math.min((end - offset) >> 2, FIXED_WORDS + ADDRESS_WORDS);
    const words = Array.from({ length }, (_, index) => view.getUint32(offset + 4 * index, true));
    if ((MAGIC + words[1] + words[2]) >>> 0 === 0) return { offset, words };
  }
  return undefined;
}

export function hasMultibootHeader(file: Uint8Array): boolean {
  return findHeader(file) !== undefined;
}

function refuse(reason: string): never {
  throw new Error(`the kernel's Multiboot header ${reason}`);
}

function layoutFrom(file: Uint8Array, headerOffset: number, addresses: u32[]): MultibootHeader["layout"] {
  if (addresses.length < ADDRESS_WORDS) refuse("sets flag 16, but its addresses are not in the file's first 8 KiB");
  const [header, load, loadEnd, bssEnd, entry] = addresses;
  if (load > header) refuse(`has load_addr ${hex(load)} above header_addr ${hex(header)}`);
  const start = headerOffset - (header - load);
  if (start < 0) refuse(`has load_addr ${hex(load)}, which lies before the start of the file`);
  const size = loadEnd === 0 ? file.length - start : loadEnd - load;
  if (size < 0) refuse(`has load_end_addr ${hex(loadEnd)} below load_addr ${hex(load)}`);
  if (start + size > file.length) refuse(`has load_end_addr ${hex(loadEnd)}, which lies past the end of the file`);
  const memorySize = bssEnd === 0 ? size : bssEnd - load;
  if (memorySize < size) refuse(`has bss_end_addr ${hex(bssEnd)} below the end of the data, ${hex(load + size)}`);
  return { entry, segments: [{ physicalAddress: load, bytes: file.subarray(start, start + size), memorySize }] };
}

/** Undefined if the file has no header. Throws if it has one that cannot be obeyed. */
export function readMultibootHeader(file: Uint8Array): MultibootHeader | undefined {
  const header = findHeader(file);
  if (!header) return undefined;
  const flags = header.words[1];
  const unknown = flags & REQUIREMENTS & ~(ALIGN_MODULES | WANTS_MEMORY_SIZES | WANTS_VIDEO);
  if (unknown) refuse(`requires the flags ${hex(unknown)}, which the specification does not define: clear them`);
  return {
    wantsVideo: (flags & WANTS_VIDEO) !== 0,
    layout: flags & HAS_ADDRESSES ? layoutFrom(file, header.offset, header.words.slice(FIXED_WORDS)) : undefined,
  };
}
