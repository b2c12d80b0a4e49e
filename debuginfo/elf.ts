import { inflateSync } from "node:zlib";
import type { AddressBytes } from "./addresses.js";
import { MalformedImage } from "./errors.js";
import { MAX_DECOMPRESSED_SECTION_BYTES } from "./limits.js";
import { ByteReader } from "./reader.js";

const ELF_MAGIC = [0x7f, 0x45, 0x4c, 0x46];
const EI_CLASS = 4;
const EI_DATA = 5;
const EI_NIDENT = 16;
const E_MACHINE = 18;
const ELFCLASS32 = 1;
const ELFCLASS64 = 2;
const ELFDATA2LSB = 1;
const ELFDATA2MSB = 2;
/** By the size of an address. */
const HEADER_BYTES = {
  4: { file: 52, program: 32, section: 40, compression: 12 },
  8: { file: 64, program: 56, section: 64, compression: 24 },
} as const;
const ET_REL = 1;
const PT_LOAD = 1;
const PF_X = 1;
const PF_W = 2;
const SHT_NULL = 0;
const SHT_NOBITS = 8;
const SHF_WRITE = 0x1;
const SHF_ALLOC = 0x2;
const SHF_EXECINSTR = 0x4;
const SHF_COMPRESSED = 0x800;
const ELFCOMPRESS_ZLIB = 1;
const ZDEBUG_HEADER_BYTES = 12;

const MACHINE_NAMES: Readonly<Record<number, string>> = {
  3: "x86",
  8: "MIPS",
  20: "PowerPC",
  21: "PowerPC",
  40: "ARM",
  62: "x86-64",
  183: "ARM",
  243: "RISC-V",
  258: "LoongArch",
};

/** The executables that a caller can use. */
export interface ElfTarget {
  /** An `EM_` number. */
  readonly machine: number;
  readonly addressBytes: AddressBytes;
}

/** A loadable (`PT_LOAD`) segment. */
export interface Segment {
  readonly virtualAddress: number;
  readonly physicalAddress: number;
  readonly fileOffset: number;
  readonly memorySize: number;
  readonly executable: boolean;
  readonly writable: boolean;
  /** What the file holds. The rest, up to `memorySize`, is zero. */
  readonly bytes: Uint8Array;
}

export interface Section {
  readonly name: string;
  readonly type: number;
  readonly address: number;
  readonly fileOffset: number;
  readonly size: number;
  readonly link: number;
  readonly allocated: boolean;
  readonly executable: boolean;
  readonly writable: boolean;
  readonly compressed: boolean;
  /** False for `.bss`, which takes no room in the file. */
  readonly inFile: boolean;
}

/**
 * Says what a file is when it is no whole little-endian ELF executable, or none for `target`, in words that follow
 * "kernel is": "a 64-bit RISC-V ELF file", "not an ELF file". Returns undefined for a good file.
 */
export function describeForeignFile(bytes: Uint8Array, target?: ElfTarget): string | undefined {
  const foreign = describeHeader(bytes, target);
  if (foreign) return foreign;
  const length = elfLength(bytes);
  if (length !== undefined) return undefined;
  return `a truncated or damaged ELF file (its headers point past its ${bytes.length} bytes)`;
}

function addressBytesOf(bytes: Uint8Array): AddressBytes {
  return bytes[EI_CLASS] === ELFCLASS64 ? 8 : 4;
}

function describeHeader(bytes: Uint8Array, target: ElfTarget | undefined): string | undefined {
  if (bytes.length === 0) return "empty";
  if (ELF_MAGIC.some((byte, index) => bytes[index] !== byte)) return "not an ELF file";
  const addressBytes = addressBytesOf(bytes);
  if (bytes.length < HEADER_BYTES[addressBytes].file) return `a truncated ELF file (${bytes.length} bytes)`;
  const view = new DataView(bytes.buffer, bytes.byteOffset);
  const [wordClass, byteOrder] = [bytes[EI_CLASS], bytes[EI_DATA]];
  if (![ELFCLASS32, ELFCLASS64].includes(wordClass) || ![ELFDATA2LSB, ELFDATA2MSB].includes(byteOrder))
    return "a damaged ELF file";
  const machine = view.getUint16(E_MACHINE, byteOrder === ELFDATA2LSB);
  const isWanted = !target || (machine === target.machine && addressBytes === target.addressBytes);
  if (isWanted && byteOrder === ELFDATA2LSB)
    return view.getUint16(EI_NIDENT, true) === ET_REL ? "an object file that is not linked yet" : undefined;
  const name = MACHINE_NAMES[machine];
  const kind = `a ${8 * addressBytes}-bit${isWanted ? " big-endian" : ""}`;
  return name ? `${kind} ${name} ELF file` : `${kind} ELF file for machine type ${machine}`;
}

/** The length of the executable that starts at `offset`, or undefined when no whole one, or none for `target`, starts there. */
export function elfLength(buffer: Uint8Array, offset = 0, target?: ElfTarget): number | undefined {
  const bytes = buffer.subarray(offset);
  if (describeHeader(bytes, target)) return undefined;
  try {
    const { tablesEnd, segments, sections } = readHeaders(bytes);
    let length = tablesEnd;
    for (const segment of segments) length = Math.max(length, segment.fileOffset + segment.bytes.length);
    for (const section of sections) if (section.inFile) length = Math.max(length, section.fileOffset + section.size);
    return length <= bytes.length ? length : undefined;
  } catch (error) {
    if (error instanceof MalformedImage) return undefined;
    throw error;
  }
}

function readHeaders(bytes: Uint8Array) {
  const reader = new ByteReader(bytes, "the ELF file", E_MACHINE);
  const width = addressBytesOf(bytes);
  const sizes = HEADER_BYTES[width];
  const machine = reader.u16();
  reader.skip(4); // e_version
  const entry = reader.address(width);
  const [programTable, sectionTable] = [reader.unsigned(width), reader.unsigned(width)];
  reader.skip(6); // e_flags, e_ehsize
  const [programStride, programCount] = [reader.u16(), reader.u16()];
  const [sectionStride, sectionCount] = [reader.u16(), reader.u16()];
  const namesIndex = reader.u16();
  if ((programCount && programStride < sizes.program) || (sectionCount && sectionStride < sizes.section)) {
    throw reader.malformed("has a damaged header");
  }

  const segments: Segment[] = [];
  for (let index = 0; index < programCount; index++) {
    if (reader.seek(programTable + index * programStride).u32() === PT_LOAD) segments.push(readSegment(reader, width));
  }
  const sections = Array.from({ length: sectionCount }, (_, index) =>
    readSection(reader.seek(sectionTable + index * sectionStride), width),
  );
  const tablesEnd = Math.max(
    sizes.file,
    programCount && programTable + programCount * programStride,
    sectionCount && sectionTable + sectionCount * sectionStride,
  );
  return { machine, entry, segments, sections, namesIndex, tablesEnd };
}

function readSegment(reader: ByteReader, width: AddressBytes): Segment {
  // ELF64 has the flags first, to align the rest.
  const earlyFlags = width === 8 ? reader.u32() : undefined;
  const fileOffset = reader.unsigned(width);
  const [virtualAddress, physicalAddress] = [reader.address(width), reader.address(width)];
  const [fileSize, memorySize] = [reader.unsigned(width), reader.unsigned(width)];
  const flags = earlyFlags ?? reader.u32();
  return {
    virtualAddress,
    physicalAddress,
    fileOffset: fileSize && fileOffset,
    memorySize,
    executable: (flags & PF_X) !== 0,
    writable: (flags & PF_W) !== 0,
    bytes: reader.seek(fileSize && fileOffset).take(fileSize),
  };
}

/** Its name is still to be looked up. */
function readSection(
  reader: ByteReader,
  width: AddressBytes,
): Omit<Section, "name"> & { name: string; nameOffset: number } {
  const nameOffset = reader.u32();
  const type = reader.u32();
  const flags = reader.unsigned(width);
  return {
    name: "",
    nameOffset,
    type,
    address: reader.address(width),
    fileOffset: reader.unsigned(width),
    size: reader.unsigned(width),
    link: reader.u32(),
    allocated: (flags & SHF_ALLOC) !== 0,
    executable: (flags & SHF_EXECINSTR) !== 0,
    writable: (flags & SHF_WRITE) !== 0,
    compressed: (flags & SHF_COMPRESSED) !== 0,
    inFile: type !== SHT_NOBITS && type !== SHT_NULL,
  };
}

/** The headers of an ELF executable. The constructor throws `MalformedImage` for what `describeForeignFile` describes. */
export class ElfFile implements ElfTarget {
  readonly machine: number;
  readonly addressBytes: AddressBytes;
  readonly entry: number;
  readonly segments: readonly Segment[];
  readonly sections: readonly Section[];

  constructor(
    readonly bytes: Uint8Array,
    target?: ElfTarget,
  ) {
    const foreign = describeHeader(bytes, target);
    if (foreign) throw new MalformedImage(`the file is ${foreign}`);
    const { machine, entry, segments, sections, namesIndex } = readHeaders(bytes);
    this.machine = machine;
    this.addressBytes = addressBytesOf(bytes);
    this.entry = entry;
    this.segments = segments;
    const namesTable = sections[namesIndex];
    const names = namesTable?.inFile ? new ByteReader(bytes, "the table of section names") : undefined;
    for (const section of sections) {
      if (names && section.nameOffset < namesTable.size)
        section.name = names.seek(namesTable.fileOffset + section.nameOffset).string();
    }
    this.sections = sections;
  }

  /** Also finds `.debug_x` under its older compressed name, `.zdebug_x`. */
  sectionNamed(name: string): Section | undefined {
    const compressedName = `.z${name.slice(1)}`;
    return this.sections.find((section) => section.name === name || section.name === compressedName);
  }

  /** The bytes of a section, decompressed. */
  contents(section: Section): Uint8Array {
    if (!section.inFile) return new Uint8Array();
    const stored = new ByteReader(this.bytes, section.name, section.fileOffset).take(section.size);
    if (!section.compressed && !section.name.startsWith(".zdebug")) return stored;
    if (section.compressed && new ByteReader(stored, section.name).u32() !== ELFCOMPRESS_ZLIB) {
      throw new MalformedImage(`${section.name} is compressed, but not with zlib`);
    }
    try {
      const deflated = stored.subarray(
        section.compressed ? HEADER_BYTES[this.addressBytes].compression : ZDEBUG_HEADER_BYTES,
      );
      return inflateSync(deflated, { maxOutputLength: MAX_DECOMPRESSED_SECTION_BYTES });
    } catch {
      const limit = MAX_DECOMPRESSED_SECTION_BYTES >> 20;
      throw new MalformedImage(`${section.name} is damaged, or decompresses to more than ${limit} MiB`);
    }
  }

  /** Memory as the loader leaves it, or undefined where no one segment holds the whole range. */
  readInitialMemory(address: number, length: number): Uint8Array | undefined {
    for (const { virtualAddress, memorySize, bytes } of this.segments) {
      const offset = address - virtualAddress;
      if (offset < 0 || offset + length > memorySize) continue;
      const memory = new Uint8Array(length);
      memory.set(bytes.subarray(offset, offset + length));
      return memory;
    }
    return undefined;
  }
}
