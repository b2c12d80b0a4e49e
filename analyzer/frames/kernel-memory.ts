/** The one place that knows where a kernel lies: above its programs or in a table of its own, with every frame at a fixed offset. */
import { wrapped } from "../../arch/addresses.js";
import { spanOf } from "../../arch/paging.js";
import { FOR_USER, type Inspector } from "../../emulator/core/inspector.js";
import { PAGE_SIZE, type PhysicalAddress, type VirtualAddress } from "../../emulator/core/types.js";
import type { Trace } from "../../replay/trace.js";
import { variablePath } from "../evidence/names.js";

/** A longer array is no table of CPUs, but something like a stack. */
const MAX_LISTS = 256;

/** Where the first page table with some of the kernel in it begins. 0 if that is not known. */
export function endOfPrograms({ symbols, arch }: Trace): VirtualAddress {
  const start = symbols.kernel?.debug.segments[0]?.virtualAddress ?? 0;
  return start - (start % spanOf(arch.paging, 2));
}

export class KernelMemory {
  readonly pointerSize: number;
  readonly frameCount: number;
  private readonly ramEnd: PhysicalAddress;

  private constructor(
    private readonly trace: Trace,
    /** The kernel's pointer to physical address 0. */
    private readonly base: VirtualAddress,
    /** Programs live below this: the base, or the image of a kernel that is mapped one to one. */
    private readonly start: VirtualAddress,
    /** The first byte after the kernel's image. */
    readonly end: PhysicalAddress,
  ) {
    const { elf, machines } = trace.arch;
    this.pointerSize = elf.addressBytes;
    this.frameCount = machines.ram.size / PAGE_SIZE;
    this.ramEnd = machines.ram.start + machines.ram.size;
  }

  /** Undefined for a kernel that is laid out in another way. */
  static of(trace: Trace): KernelMemory | undefined {
    const segments = trace.symbols.kernel?.debug.segments ?? [];
    const base = Math.max(
      0,
      ...segments.map(({ virtualAddress, physicalAddress }) => virtualAddress - physicalAddress),
    );
    const end = Math.max(...segments.map(({ physicalAddress, memorySize }) => physicalAddress + memorySize));
    const start = base || Math.min(...segments.map(({ virtualAddress }) => virtualAddress));
    const memory = new KernelMemory(trace, base, start, end);
    return segments.length > 0 && start > 0 && end < memory.ramEnd ? memory : undefined;
  }

  /** Whether an address in a process's page table is the program's. */
  isUserAddress(address: VirtualAddress): boolean {
    return address < this.start;
  }

  /**
   * Whether an entry of level 1 is the kernel's own way to a frame or a device. A kernel with its own table leaves programs
   * every address, so there it is the entry that tells.
   */
  isKernelEntry(address: VirtualAddress, entry: bigint): boolean {
    const { paging } = this.trace.arch;
    if (!paging.kernelHasOwnRoot) return !this.isUserAddress(address);
    const meaning = paging.decode(entry, 1);
    return meaning.kind === "page" && !(meaning.rights & FOR_USER) && meaning.frame === this.physicalOf(address);
  }

  /** The SQL condition that an entry of level 1 for an address may be a program's. */
  mayBeUsersSql(column: string): string {
    return this.trace.arch.paging.kernelHasOwnRoot ? "TRUE" : `${column} < ${this.start}`;
  }

  /** Whether an address that the kernel holds or uses is its own way to a frame. */
  isKernelPointer(address: VirtualAddress): boolean {
    return address >= this.start;
  }

  physicalOf(pointer: VirtualAddress): PhysicalAddress {
    return pointer - this.base;
  }

  physicalSql(column: string): string {
    return `(${column} - ${this.base})`;
  }

  pointerTo(address: PhysicalAddress): VirtualAddress {
    return address + this.base;
  }

  /** Whether a frame is what comes of mapping the null pointer, converted or not. */
  isNullFrame(address: PhysicalAddress): boolean {
    return address === 0 || address === wrapped(this.trace.arch, this.physicalOf(0));
  }

  /** The frame that a kernel pointer points to the start of, if it is one that an allocator could manage. */
  frameAt(pointer: VirtualAddress): PhysicalAddress | undefined {
    const address = this.physicalOf(pointer);
    return address >= this.end && address < this.ramEnd && address % PAGE_SIZE === 0 ? address : undefined;
  }

  /** The word at a physical address, taken as a pointer. It is exact if it is a valid one. */
  pointerAt(view: Inspector, address: PhysicalAddress): VirtualAddress {
    // Every free frame and every global is read this way, so it pays to do without a bigint where that can be done.
    if (this.pointerSize === Uint32Array.BYTES_PER_ELEMENT) return view.physicalWord(address);
    return (view.physicalWord(address + Uint32Array.BYTES_PER_ELEMENT) | 0) * 2 ** 32 + view.physicalWord(address);
  }

  /** Shows each word of the kernel's global variables to `visit`. */
  forEachGlobalWord(view: Inspector, visit: (value: VirtualAddress, address: PhysicalAddress) => void): void {
    const { pointerSize } = this;
    for (const { physicalAddress, memorySize, writable } of this.trace.symbols.kernel?.debug.segments ?? []) {
      if (!writable) continue;
      const first = Math.ceil(physicalAddress / pointerSize) * pointerSize;
      for (let at = first; at < physicalAddress + memorySize; at += pointerSize) visit(this.pointerAt(view, at), at);
    }
  }

  /** A pointer among the kernel's variables, with the same member of the other elements if it is in an array. In order. */
  likesOf(address: PhysicalAddress): PhysicalAddress[] {
    const pointer = this.pointerTo(address);
    const shapeAt = (at: VirtualAddress): string =>
      variablePath(this.trace, at)
        .join("")
        .replace(/\[\d+\]/, "[]");
    const symbol = this.trace.symbols.kernel?.debug.symbolAt(pointer);
    const shape = shapeAt(pointer);
    if (!symbol || !shape.includes("[]")) return [address];
    const likes: PhysicalAddress[] = [];
    for (let at = symbol.address; at < symbol.address + symbol.size; at += this.pointerSize)
      if (shapeAt(at) === shape) likes.push(this.physicalOf(at));
    return likes.length <= MAX_LISTS ? likes : [address];
  }

  /** The entry point of the function around an instruction. */
  functionAt(pc: VirtualAddress): VirtualAddress | undefined {
    return this.trace.symbols.kernel?.debug.symbolAt(pc)?.address;
  }
}
