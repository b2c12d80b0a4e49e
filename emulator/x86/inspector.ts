/** Looking at the machine, in terms that a debugger for any architecture could use. Nothing here changes it. */

import type { PhysicalMemory } from "../core/memory/physical-memory.js";
import {
  PAGE_OFFSET_MASK,
  PAGE_SHIFT,
  PAGE_SIZE,
  type PhysicalAddress,
  RAM_SIZE,
  type u32,
  type VirtualAddress,
} from "../core/types.js";
import { decode, MAX_INSTRUCTION_LENGTH } from "./cpu/decoder.js";
import { flagsResult, readEflags } from "./cpu/flags.js";
import type { Instruction } from "./cpu/instruction.js";
import {
  combinePermissions,
  DIRECTORY_SHIFT,
  directoryEntryAddress,
  ENTRIES_PER_TABLE,
  frameAddress,
  PTE_LARGE,
  PTE_PRESENT,
  sliceOfLargePage,
  tableEntryAddress,
} from "./cpu/page-table.js";
import {
  CPL,
  CR0,
  CR0_PG,
  CR2,
  CR3,
  CR4,
  CR4_PSE,
  CS,
  EAX,
  EIP,
  IF,
  RUN_AWAITING_STARTUP,
  RUN_STATE,
  SEGMENT_ATTRIBUTES,
  SEGMENT_BASE,
  SEGMENT_BIG,
  SELECTOR,
  SYSTEM_FLAGS,
  USER_RING,
} from "./cpu/registers.js";
import type { Tlb } from "./cpu/tlb.js";

/** In the order of their numbers, which are DWARF's too. */
export const GENERAL_REGISTERS = ["eax", "ecx", "edx", "ebx", "esp", "ebp", "esi", "edi"] as const;
export const SEGMENT_REGISTERS = ["es", "cs", "ss", "ds", "fs", "gs"] as const;
export type SegmentName = (typeof SEGMENT_REGISTERS)[number];
export type RegisterName =
  (typeof GENERAL_REGISTERS)[number] | SegmentName | "eip" | "eflags" | "cr0" | "cr2" | "cr3" | "cr4";
export type Registers = Record<RegisterName, u32>;
export type Mode = "user" | "kernel";

export interface TableEntry {
  address: PhysicalAddress;
  value: u32;
}

export interface PageWalk {
  /** From the root down, as far as the walk got. Empty while paging is off. */
  entries: TableEntry[];
  /** Undefined if an entry is absent. */
  physical: PhysicalAddress | undefined;
  /** The last entry's low twelve bits, with the permissions that all levels grant. */
  flags: number;
}

export interface Mapping {
  virtual: VirtualAddress;
  physical: PhysicalAddress;
  flags: number;
}

function mappingOf(page: number, entry: number): Mapping {
  return { virtual: page * PAGE_SIZE, physical: frameAddress(entry), flags: entry & PAGE_OFFSET_MASK };
}

/** One CPU and the memory that it sees. It is a live view: it shows whatever step the machine is at. */
export class Inspector {
  constructor(
    readonly cpu: number,
    /** The CPU's raw state; see cpu/registers.ts. */
    readonly words: () => Int32Array,
    private readonly memory: PhysicalMemory,
    private readonly tlb: Tlb,
  ) {}

  /** The linear address of the next instruction. */
  get pc(): VirtualAddress {
    const words = this.words();
    return (words[SEGMENT_BASE + CS] + words[EIP]) >>> 0;
  }

  get mode(): Mode {
    return this.words()[CPL] === USER_RING ? "user" : "kernel";
  }

  get codeBits(): 16 | 32 {
    return this.words()[SEGMENT_ATTRIBUTES + CS] & SEGMENT_BIG ? 32 : 16;
  }

  /** The page directory, or undefined while paging is off. */
  get root(): PhysicalAddress | undefined {
    const words = this.words();
    return words[CR0] & CR0_PG ? frameAddress(words[CR3]) : undefined;
  }

  get takesInterrupts(): boolean {
    return (this.words()[SYSTEM_FLAGS] & IF) !== 0;
  }

  get hasStarted(): boolean {
    return this.words()[RUN_STATE] !== RUN_AWAITING_STARTUP;
  }

  /** Before a conditional branch, how far apart the two values are that it goes by. */
  get comparison(): number {
    return flagsResult(this.words());
  }

  /** At a system call, its number. */
  get callNumber(): number {
    return this.words()[EAX];
  }

  /** The address of the last page fault. */
  get faultAddress(): VirtualAddress {
    return this.words()[CR2] >>> 0;
  }

  get hasLargePages(): boolean {
    return (this.words()[CR4] & CR4_PSE) !== 0;
  }

  registers(): Registers {
    const words = this.words();
    const registers = {} as Registers;
    for (const [word, name] of GENERAL_REGISTERS.entries()) registers[name] = words[word] >>> 0;
    registers.eip = words[EIP] >>> 0;
    registers.eflags = readEflags(words) >>> 0;
    for (const [segment, name] of SEGMENT_REGISTERS.entries()) registers[name] = words[SELECTOR + segment];
    return Object.assign(registers, {
      cr0: words[CR0] >>> 0,
      cr2: words[CR2] >>> 0,
      cr3: words[CR3] >>> 0,
      cr4: words[CR4] >>> 0,
    });
  }

  segmentBase(name: SegmentName): VirtualAddress {
    return this.words()[SEGMENT_BASE + SEGMENT_REGISTERS.indexOf(name)] >>> 0;
  }

  /** The aligned word at a physical address, or 0 outside RAM. */
  physicalWord(address: PhysicalAddress): u32 {
    return address >= 0 && address < RAM_SIZE ? this.memory.word(address) >>> 0 : 0;
  }

  /** Undefined if any of it lies outside RAM. */
  readPhysical(address: PhysicalAddress, length: number): Uint8Array | undefined {
    return this.gather(address, length, (at) => at);
  }

  /** What the tables say now, whatever the TLB holds. */
  walk(address: VirtualAddress, root = this.root): PageWalk {
    if (root === undefined) return { entries: [], physical: address >>> 0, flags: 0 };
    const entryAt = (at: PhysicalAddress): TableEntry => ({ address: at, value: this.physicalWord(at) });
    const entries = [entryAt(directoryEntryAddress(root, address))];
    let leaf = entries[0].value;
    if (leaf & PTE_PRESENT && leaf & PTE_LARGE && this.hasLargePages) {
      leaf = sliceOfLargePage(leaf, address);
    } else if (leaf & PTE_PRESENT) {
      entries.push(entryAt(tableEntryAddress(leaf, address)));
      leaf = combinePermissions(leaf, entries[1].value);
    }
    const physical = leaf & PTE_PRESENT ? frameAddress(leaf) + (address & PAGE_OFFSET_MASK) : undefined;
    return { entries, physical, flags: leaf & PAGE_OFFSET_MASK };
  }

  /** Where the CPU would go for an address: by its TLB, stale or not, and otherwise by the tables. */
  translate(address: VirtualAddress): PhysicalAddress | undefined {
    const cached = this.tlb.get(address >>> PAGE_SHIFT);
    return cached & PTE_PRESENT ? frameAddress(cached) + (address & PAGE_OFFSET_MASK) : this.walk(address).physical;
  }

  /** Memory as the CPU sees it, or through the tables at `root`. Undefined if any of it is unmapped or not RAM. */
  read(address: VirtualAddress, length: number, root?: PhysicalAddress): Uint8Array | undefined {
    return this.gather(address >>> 0, length, (at) =>
      root === undefined ? this.translate(at) : this.walk(at, root).physical,
    );
  }

  /** An unsigned little-endian number of up to four bytes. */
  readNumber(address: VirtualAddress, size = 4, root?: PhysicalAddress): u32 | undefined {
    if (size === 4 && (address & 3) === 0 && root === undefined) {
      const physical = this.translate(address);
      return physical === undefined || physical >= RAM_SIZE ? undefined : this.physicalWord(physical);
    }
    return this.read(address, size, root)?.reduceRight((value, byte) => value * 256 + byte, 0);
  }

  /** The bytes at an address, as many of an instruction's fifteen as are mapped. */
  codeAt(address: VirtualAddress): Uint8Array {
    const inPage = PAGE_SIZE - (address & PAGE_OFFSET_MASK);
    return (
      this.read(address, MAX_INSTRUCTION_LENGTH) ??
      this.read(address, Math.min(inPage, MAX_INSTRUCTION_LENGTH)) ??
      new Uint8Array()
    );
  }

  instructionAt(address: VirtualAddress): Instruction | undefined {
    const bytes = this.codeAt(address);
    return decode(bytes, 0, bytes.length, this.codeBits === 32);
  }

  /** Every present page, in ascending order. A large page appears as its small ones. */
  *mappings(root = this.root): Generator<Mapping> {
    if (root === undefined) return;
    for (let slot = 0; slot < ENTRIES_PER_TABLE; slot++) {
      if ((this.physicalWord(root + slot * 4) & PTE_PRESENT) === 0) continue;
      for (let index = 0; index < ENTRIES_PER_TABLE; index++) {
        const virtual = slot * 2 ** DIRECTORY_SHIFT + index * PAGE_SIZE;
        const { physical, flags } = this.walk(virtual, root);
        if (physical !== undefined) yield { virtual, physical, flags };
      }
    }
  }

  tlbEntry(address: VirtualAddress): Mapping | undefined {
    const entry = this.tlb.get(address >>> PAGE_SHIFT);
    return entry & PTE_PRESENT ? mappingOf(address >>> PAGE_SHIFT, entry) : undefined;
  }

  tlbEntries(): Mapping[] {
    const pairs = this.tlb.save();
    return Array.from({ length: pairs.length / 2 }, (_, index) => mappingOf(pairs[index * 2], pairs[index * 2 + 1]));
  }

  private gather(
    address: number,
    length: number,
    locate: (at: number) => PhysicalAddress | undefined,
  ): Uint8Array | undefined {
    const bytes = new Uint8Array(length);
    for (let done = 0; done < length; ) {
      const part = Math.min(length - done, PAGE_SIZE - ((address + done) & PAGE_OFFSET_MASK));
      const physical = address + done < 2 ** 32 ? locate(address + done) : undefined;
      if (physical === undefined || physical < 0 || physical >= RAM_SIZE) return undefined;
      this.memory.copyOut(physical, part === length ? bytes : bytes.subarray(done, done + part));
      done += part;
    }
    return bytes;
  }
}
