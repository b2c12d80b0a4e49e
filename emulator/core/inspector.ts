/** Looking at a machine, in terms that suit any architecture. Nothing here changes it. */
import type { PhysicalMemory } from "./memory/physical-memory.js";
import { PAGE_SIZE, type PhysicalAddress, type u32, type VirtualAddress } from "./types.js";

export type Mode = "user" | "kernel";

/** What a mapping allows: a set of the three below. An absent page has none. */
export type Rights = number;
export const MAY_READ: Rights = 1;
export const MAY_WRITE: Rights = 2;
/** User mode has the other rights too. */
export const FOR_USER: Rights = 4;

export interface TableEntry {
  address: PhysicalAddress;
  value: bigint;
}

export interface Translation {
  /** What all levels together allow. */
  rights: Rights;
  /** The last entry's flag bits as the architecture lays them out, with those rights. They are for showing. */
  flags: number;
}

export interface PageWalk extends Translation {
  /** From the root down, as far as the walk got. Empty while paging is off. */
  entries: TableEntry[];
  /** Undefined if an entry is absent. */
  physical: PhysicalAddress | undefined;
}

export interface Mapping extends Translation {
  virtual: VirtualAddress;
  physical: PhysicalAddress;
}

/** A decoded instruction. Only its architecture knows more about it. */
export interface DecodedInstruction {
  readonly length: number;
}

/** One CPU and the memory that it sees. It is a live view: it shows whatever step the machine is at. */
export abstract class Inspector {
  private readonly ramStart: PhysicalAddress;

  constructor(
    readonly cpu: number,
    private readonly memory: PhysicalMemory,
  ) {
    this.ramStart = memory.shape.start;
  }

  /** The linear address of the next instruction. */
  abstract get pc(): VirtualAddress;
  abstract get stackPointer(): VirtualAddress;
  abstract get mode(): Mode;
  /** How the code at `pc` is decoded. */
  abstract get codeBits(): number;
  /** The page table in use, or undefined while paging is off. */
  abstract get root(): PhysicalAddress | undefined;
  /** The page table of the process that the CPU runs. In the kernel, that need not be the one in use. */
  abstract get userRoot(): PhysicalAddress | undefined;
  abstract get takesInterrupts(): boolean;
  abstract get activity(): "running" | "halted" | "unstarted";
  /** Whether a read-only page is so for the kernel too. */
  abstract get protectsFromKernel(): boolean;
  /** The address of the last page fault. */
  abstract get faultAddress(): VirtualAddress;

  /** By its name in the architecture's manual, in lower case. Undefined if there is none. */
  abstract register(name: string): bigint | undefined;
  /** By its DWARF number. */
  abstract generalRegister(number: number): bigint;
  /** What the tables say now, whatever the TLB holds. */
  abstract walk(address: VirtualAddress, root?: PhysicalAddress): PageWalk;
  /** Where the CPU would go for an address: by its TLB, stale or not, and otherwise by the tables. With `root`, by those tables alone. */
  abstract translate(address: VirtualAddress, root?: PhysicalAddress): PhysicalAddress | undefined;
  /** Every present page, in ascending order. A large page appears as its small ones. */
  abstract mappings(root?: PhysicalAddress): Iterable<Mapping>;
  abstract tlbEntry(address: VirtualAddress): Mapping | undefined;
  abstract tlbEntries(): Mapping[];
  /** The bytes at an address, as many of the longest instruction's as are mapped. */
  abstract codeAt(address: VirtualAddress): Uint8Array;
  abstract instructionAt(address: VirtualAddress): DecodedInstruction | undefined;

  isRam(address: PhysicalAddress): boolean {
    return address >= this.ramStart && address < this.ramStart + this.memory.shape.size;
  }

  /** The aligned 32 bits at a physical address, or 0 outside RAM. */
  physicalWord(address: PhysicalAddress): u32 {
    return this.isRam(address) ? this.memory.word(address - this.ramStart) >>> 0 : 0;
  }

  /** An unsigned little-endian number of up to eight bytes, or 0 outside RAM. */
  physicalValue(address: PhysicalAddress, size: number): bigint {
    if (size === 4 && address % 4 === 0) return BigInt(this.physicalWord(address));
    return this.readPhysical(address, size)?.reduceRight((value, byte) => value * 256n + BigInt(byte), 0n) ?? 0n;
  }

  /** Undefined if any of it lies outside RAM. */
  readPhysical(address: PhysicalAddress, length: number): Uint8Array | undefined {
    return this.gather(address, length, (at) => at);
  }

  /** Memory as the CPU sees it, or through the tables at `root`. Undefined if any of it is unmapped or not RAM. */
  read(address: VirtualAddress, length: number, root?: PhysicalAddress): Uint8Array | undefined {
    return this.gather(address, length, (at) => this.translate(at, root));
  }

  /** An unsigned little-endian number. One of eight bytes is exact only if it is a valid address. */
  readNumber(address: VirtualAddress, size = 4, root?: PhysicalAddress): number | undefined {
    if (size === 4 && address % 4 === 0) {
      const physical = this.translate(address, root);
      return physical === undefined || !this.isRam(physical) ? undefined : this.physicalWord(physical);
    }
    return this.read(address, size, root)?.reduceRight((value, byte) => value * 256 + byte, 0);
  }

  private gather(
    address: number,
    length: number,
    locate: (at: number) => PhysicalAddress | undefined,
  ): Uint8Array | undefined {
    const bytes = new Uint8Array(length);
    for (let done = 0; done < length; ) {
      const physical = locate(address + done);
      if (physical === undefined || !this.isRam(physical)) return undefined;
      const part = Math.min(length - done, PAGE_SIZE - (physical % PAGE_SIZE));
      this.memory.copyOut(physical - this.ramStart, part === length ? bytes : bytes.subarray(done, done + part));
      done += part;
    }
    return bytes;
  }
}
