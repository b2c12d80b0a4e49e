import type { Architecture } from "../../arch/architecture.js";
import { DebugImage, isCompiled, MalformedImage, type SourceFrame } from "../../debuginfo/index.js";
import type { Inspector, Mode } from "../../emulator/core/inspector.js";
import { PAGE_SIZE, type PhysicalAddress, type VirtualAddress } from "../../emulator/core/types.js";
import { architectureOf, type Guest } from "./guest.js";

export const KERNEL_IMAGE = "kernel";
/** Unrelated code agrees in about one byte in twenty. */
const RECOGNISABLE_SHARE = 1 / 3;

const MAX_ALIASES = 16;
/** The key of `meta` that has the kernel's aliases, as JSON. */
export const CODE_ALIASES = "code_aliases";

function pageOf(address: VirtualAddress): VirtualAddress {
  return Math.floor(address / PAGE_SIZE) * PAGE_SIZE;
}

interface Piece {
  address: VirtualAddress;
  bytes: Uint8Array;
  isCode: boolean;
}

/** The kernel or a user program, with its debug information. */
export class Image {
  private readonly places = new Map<VirtualAddress, SourceFrame | undefined>();
  /** For each page of code that also runs at another address, as a trampoline does: that page, and the one that was linked. */
  readonly aliases = new Map<VirtualAddress, VirtualAddress>();
  private knownPieces: Piece[] | undefined;

  constructor(
    readonly name: string,
    readonly debug: DebugImage,
    readonly arch: Architecture,
  ) {}

  /** The innermost function and line at an address. */
  placeOf(pc: VirtualAddress): SourceFrame | undefined {
    if (!this.places.has(pc)) this.places.set(pc, this.debug.framesAt(this.linkAddress(pc))[0]);
    return this.places.get(pc);
  }

  addAlias(page: VirtualAddress, linked: VirtualAddress): void {
    this.aliases.set(page, linked);
    this.places.clear();
  }

  /** Adds an alias if a CPU has this image's code at `pc`, and that was not known. True if it did. */
  noteCodeAt(view: Inspector, pc: VirtualAddress): boolean {
    if (this.aliases.size >= MAX_ALIASES || this.hasCodeAt(this.linkAddress(pc))) return false;
    const linked = this.linkAddress(view.translate(pc) ?? pc);
    if (!this.hasCodeAt(linked)) return false;
    this.addAlias(pageOf(pc), pageOf(linked));
    return true;
  }

  hasCodeAt(address: VirtualAddress): boolean {
    return this.debug.segments.some(
      ({ executable, virtualAddress, bytes }) =>
        executable && address >= virtualAddress && address < virtualAddress + bytes.length,
    );
  }

  /** Where the code that was linked at an address runs. Compiled code is not moved, even if its page has an alias. */
  runAddress(address: VirtualAddress): VirtualAddress {
    const [page] = [...this.aliases].find(([, linked]) => linked === pageOf(address)) ?? [];
    return page === undefined || isCompiled(this.debug.functionAt(address))
      ? address
      : page + address - pageOf(address);
  }

  /** The linked address for one in an alias. Any other is its own. */
  unaliased(address: VirtualAddress): VirtualAddress {
    const linked = this.aliases.size > 0 ? this.aliases.get(pageOf(address)) : undefined;
    return linked === undefined ? address : linked + address - pageOf(address);
  }

  /** A kernel starts at its load address, before paging puts it where it was linked. */
  linkAddress(pc: VirtualAddress): VirtualAddress {
    if (this.unaliased(pc) !== pc) return this.unaliased(pc);
    const { segments } = this.debug;
    const within = (start: number, size: number): boolean => pc >= start && pc < start + size;
    if (segments.some(({ virtualAddress, memorySize }) => within(virtualAddress, memorySize))) return pc;
    const loaded = segments.find(
      ({ executable, physicalAddress, memorySize }) => executable && within(physicalAddress, memorySize),
    );
    return loaded ? pc - loaded.physicalAddress + loaded.virtualAddress : pc;
  }

  /** Whether an address space holds this program's code, in at least one page and in every page of it that is mapped. */
  isIntactIn(view: Inspector, root: PhysicalAddress): boolean {
    let matched = false;
    for (const { address, bytes, isCode } of this.pieces) {
      const first = isCode ? view.readNumber(address, 1, root) : undefined;
      if (first === undefined) continue;
      const loaded = first === bytes[0] ? view.read(address, bytes.length, root) : undefined;
      if (!loaded || Buffer.compare(loaded, bytes) !== 0) return false;
      matched = true;
    }
    return matched;
  }

  /** The share of its mapped code and constants that an address space holds. Zeroes, which any page has, do not count. */
  shareIn(view: Inspector, root: PhysicalAddress): number {
    let [same, all] = [0, 0];
    for (const { address, bytes } of this.pieces) {
      const loaded = view.read(address, bytes.length, root);
      for (let at = 0; loaded && at < bytes.length; at++) {
        if (bytes[at] === 0) continue;
        all++;
        if (bytes[at] === loaded[at]) same++;
      }
    }
    return all && same / all;
  }

  private get pieces(): Piece[] {
    this.knownPieces ??= fixedPieces(this.debug);
    return this.knownPieces;
  }
}

/** A program's code and constants, cut at the ends of pages. */
function fixedPieces({ elf }: DebugImage): Piece[] {
  const loaded = elf.sections.filter(({ inFile, size }) => inFile && size > 0);
  const text = loaded.find(({ executable }) => executable);
  const constants = loaded.find(({ allocated, executable, writable }) => allocated && !executable && !writable);
  const segment = elf.segments.find(({ executable }) => executable);
  const parts = [text, constants].flatMap((section) => {
    if (!section) return [];
    const { address, fileOffset, size } = section;
    return { address, bytes: elf.bytes.subarray(fileOffset, fileOffset + size), isCode: section === text };
  });
  if (!text && segment) parts.push({ address: segment.virtualAddress, bytes: segment.bytes, isCode: true });
  return parts.flatMap(({ address, bytes, isCode }) => {
    const pieces: Piece[] = [];
    for (let at = 0; at < bytes.length; ) {
      const end = at + PAGE_SIZE - ((address + at) % PAGE_SIZE);
      pieces.push({ address: address + at, bytes: bytes.subarray(at, end), isCode });
      at = end;
    }
    return pieces;
  });
}

function imageOf(name: string, bytes: Uint8Array | undefined, arch: Architecture): Image[] {
  try {
    return bytes ? [new Image(name, new DebugImage(bytes, arch.elf), arch)] : [];
  } catch (error) {
    if (error instanceof MalformedImage) return [];
    throw error;
  }
}

/** A guest's images. Programs all link at the same address, so they are told apart by their contents. */
export class Symbols {
  readonly arch: Architecture;
  readonly kernel: Image | undefined;
  readonly programs: Image[];
  readonly all: Image[];

  constructor(guest: Guest) {
    this.arch = architectureOf(guest);
    [this.kernel] = imageOf(KERNEL_IMAGE, guest.kernel, this.arch);
    this.programs = guest.programs.flatMap(({ name, bytes }) => imageOf(name, bytes, this.arch));
    this.all = this.kernel ? [this.kernel, ...this.programs] : this.programs;
  }

  /**
   * The program in the CPU's address space, or in the one at `root`. Where code was overwritten, it is the one of which
   * most is left. Of equals, the one called `hint` wins. A hint that names no program rules out a mere likeness.
   */
  programIn(view: Inspector, root = view.userRoot, hint?: string): Image | undefined {
    if (root === undefined) return undefined;
    const hinted = this.programs.find(({ name }) => name === hint);
    const candidates = hinted ? [hinted, ...this.programs] : this.programs;
    const intact = candidates.find((program) => program.isIntactIn(view, root));
    if (intact || (hint !== undefined && !hinted)) return intact;
    const shares = candidates.map((program) => program.shareIn(view, root));
    const best = Math.max(...shares);
    return best >= RECOGNISABLE_SHARE ? candidates[shares.indexOf(best)] : undefined;
  }

  /** Takes the value of `CODE_ALIASES`, and throws if it is malformed. */
  readAliases(json: unknown): void {
    const pairs: unknown[][] = JSON.parse(String(json ?? "[]"));
    if (pairs.length > MAX_ALIASES || !pairs.every((pair) => pair.length === 2 && pair.every(Number.isSafeInteger)))
      throw new Error(`its "${CODE_ALIASES}" is malformed`);
    for (const [page, linked] of pairs as number[][]) this.kernel?.addAlias(page, linked);
  }

  imageFor(view: Inspector, mode: Mode = view.mode): Image | undefined {
    return mode === "kernel" ? this.kernel : this.programIn(view);
  }
}
