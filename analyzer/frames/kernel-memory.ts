import type { Inspector } from "../../emulator/core/inspector.js";
import { PAGE_SIZE, type PhysicalAddress, RAM_SIZE, type u32, type VirtualAddress } from "../../emulator/core/types.js";
import type { Trace } from "../../replay/trace.js";

export const WORD_SIZE = 4;

/** A kernel that lives above its programs, and reaches every frame at a fixed offset from its physical address. */
export class KernelMemory {
  private constructor(
    private readonly trace: Trace,
    /** The kernel's address of frame 0. Programs live below it. */
    readonly base: VirtualAddress,
    /** The first byte after the kernel's image. */
    readonly end: PhysicalAddress,
  ) {}

  /** Undefined for a kernel that is laid out in another way. */
  static of(trace: Trace): KernelMemory | undefined {
    const segments = trace.symbols.kernel?.debug.segments ?? [];
    const base = Math.max(
      0,
      ...segments.map(({ virtualAddress, physicalAddress }) => virtualAddress - physicalAddress),
    );
    const end = Math.max(...segments.map(({ physicalAddress, memorySize }) => physicalAddress + memorySize));
    return base > 0 && end < RAM_SIZE ? new KernelMemory(trace, base, end) : undefined;
  }

  /** The frame that a kernel pointer points to the start of, if it is one that an allocator could manage. */
  frameAt(pointer: u32): PhysicalAddress | undefined {
    const address = pointer - this.base;
    return (address & (PAGE_SIZE - 1)) === 0 && address >= this.end && address < RAM_SIZE ? address : undefined;
  }

  /** Shows each word of the kernel's global variables to `visit`. */
  forEachGlobalWord(view: Inspector, visit: (value: u32, address: PhysicalAddress) => void): void {
    for (const { physicalAddress, memorySize, writable } of this.trace.symbols.kernel?.debug.segments ?? []) {
      if (!writable) continue;
      const first = Math.ceil(physicalAddress / WORD_SIZE) * WORD_SIZE;
      for (let at = first; at < physicalAddress + memorySize; at += WORD_SIZE) visit(view.physicalWord(at), at);
    }
  }

  /** The entry point of the function around an instruction. */
  functionAt(pc: VirtualAddress): VirtualAddress | undefined {
    return this.trace.symbols.kernel?.debug.symbolAt(pc)?.address;
  }
}
