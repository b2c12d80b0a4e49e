/** Looking at a PC. */

import {
  FOR_USER,
  Inspector,
  MAY_READ,
  MAY_WRITE,
  type Mapping,
  type Mode,
  type PageWalk,
  type Rights,
  type TableEntry,
} from "../core/inspector.js";
import type { PhysicalMemory } from "../core/memory/physical-memory.js";
import {
  PAGE_OFFSET_MASK,
  PAGE_SHIFT,
  PAGE_SIZE,
  type PhysicalAddress,
  type u32,
  type VirtualAddress,
} from "../core/types.js";
import { decode, MAX_INSTRUCTION_LENGTH } from "./cpu/decoder.js";
import { readEflags } from "./cpu/flags.js";
import type { Instruction } from "./cpu/instruction.js";
import {
  combinePermissions,
  DIRECTORY_SHIFT,
  directoryEntryAddress,
  ENTRIES_PER_TABLE,
  frameAddress,
  PTE_LARGE,
  PTE_PRESENT,
  PTE_USER,
  PTE_WRITABLE,
  sliceOfLargePage,
  tableEntryAddress,
} from "./cpu/page-table.js";
import {
  CPL,
  CR0,
  CR0_PG,
  CR0_WP,
  CR2,
  CR3,
  CR4,
  CR4_PSE,
  CS,
  EIP,
  ESP,
  IF,
  RUN_ACTIVE,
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

const REGISTER_WORDS = new Map<string, number>([
  ...GENERAL_REGISTERS.map((name, word): [string, number] => [name, word]),
  ...SEGMENT_REGISTERS.map((name, segment): [string, number] => [name, SELECTOR + segment]),
  ...Object.entries({ eip: EIP, cr0: CR0, cr2: CR2, cr3: CR3, cr4: CR4 }),
]);
const ADDRESS_SPACE_END = 2 ** 32;

export function rightsOf(entry: number): Rights {
  if ((entry & PTE_PRESENT) === 0) return 0;
  return MAY_READ | (entry & PTE_WRITABLE && MAY_WRITE) | (entry & PTE_USER && FOR_USER);
}

function mappingOf(page: number, entry: number): Mapping {
  return {
    virtual: page * PAGE_SIZE,
    physical: frameAddress(entry),
    rights: rightsOf(entry),
    flags: entry & PAGE_OFFSET_MASK,
  };
}

export class X86Inspector extends Inspector {
  constructor(
    cpu: number,
    /** The CPU's raw state; see cpu/registers.ts. */
    readonly words: () => Int32Array,
    memory: PhysicalMemory,
    private readonly tlb: Tlb,
  ) {
    super(cpu, memory);
  }

  get pc(): VirtualAddress {
    const words = this.words();
    return (words[SEGMENT_BASE + CS] + words[EIP]) >>> 0;
  }

  get stackPointer(): VirtualAddress {
    return this.words()[ESP] >>> 0;
  }

  get mode(): Mode {
    return this.words()[CPL] === USER_RING ? "user" : "kernel";
  }

  get codeBits(): 16 | 32 {
    return this.words()[SEGMENT_ATTRIBUTES + CS] & SEGMENT_BIG ? 32 : 16;
  }

  get root(): PhysicalAddress | undefined {
    const words = this.words();
    return words[CR0] & CR0_PG ? frameAddress(words[CR3]) : undefined;
  }

  get takesInterrupts(): boolean {
    return (this.words()[SYSTEM_FLAGS] & IF) !== 0;
  }

  get userRoot(): PhysicalAddress | undefined {
    return this.root;
  }

  get activity(): Inspector["activity"] {
    const state = this.words()[RUN_STATE];
    return state === RUN_ACTIVE ? "running" : state === RUN_AWAITING_STARTUP ? "unstarted" : "halted";
  }

  get protectsFromKernel(): boolean {
    return (this.words()[CR0] & CR0_WP) !== 0;
  }

  get faultAddress(): VirtualAddress {
    return this.words()[CR2] >>> 0;
  }

  get hasLargePages(): boolean {
    return (this.words()[CR4] & CR4_PSE) !== 0;
  }

  register(name: string): bigint | undefined {
    if (name === "eflags") return BigInt(readEflags(this.words()) >>> 0);
    const word = REGISTER_WORDS.get(name);
    return word === undefined ? undefined : BigInt(this.words()[word] >>> 0);
  }

  generalRegister(number: number): bigint {
    return BigInt(this.words()[number] >>> 0);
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

  walk(address: VirtualAddress, root = this.root): PageWalk {
    if (root === undefined) return { entries: [], physical: address >>> 0, rights: 0, flags: 0 };
    const entries: TableEntry[] = [];
    const leaf = this.leafOf(address, root, entries);
    const physical = leaf & PTE_PRESENT ? frameAddress(leaf) + (address & PAGE_OFFSET_MASK) : undefined;
    return { entries, physical, rights: rightsOf(leaf), flags: leaf & PAGE_OFFSET_MASK };
  }

  translate(address: VirtualAddress, root?: PhysicalAddress): PhysicalAddress | undefined {
    if (address >= ADDRESS_SPACE_END) return undefined;
    let leaf = root === undefined ? this.tlb.get(address >>> PAGE_SHIFT) : 0;
    if ((leaf & PTE_PRESENT) === 0) {
      const tables = root ?? this.root;
      if (tables === undefined) return address >>> 0;
      leaf = this.leafOf(address, tables);
    }
    return leaf & PTE_PRESENT ? frameAddress(leaf) + (address & PAGE_OFFSET_MASK) : undefined;
  }

  /** The entry that a TLB would get. Those that were read for it are added to `entries`. */
  private leafOf(address: VirtualAddress, root: PhysicalAddress, entries?: TableEntry[]): number {
    const slot = directoryEntryAddress(root, address);
    const upper = this.physicalWord(slot);
    entries?.push({ address: slot, value: BigInt(upper) });
    if ((upper & PTE_PRESENT) === 0) return upper;
    if (upper & PTE_LARGE && this.hasLargePages) return sliceOfLargePage(upper, address);
    const entry = this.physicalWord(tableEntryAddress(upper, address));
    entries?.push({ address: tableEntryAddress(upper, address), value: BigInt(entry) });
    return combinePermissions(upper, entry);
  }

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

  *mappings(root = this.root): Generator<Mapping> {
    if (root === undefined) return;
    for (let slot = 0; slot < ENTRIES_PER_TABLE; slot++) {
      if ((this.physicalWord(root + slot * 4) & PTE_PRESENT) === 0) continue;
      for (let index = 0; index < ENTRIES_PER_TABLE; index++) {
        const virtual = slot * 2 ** DIRECTORY_SHIFT + index * PAGE_SIZE;
        const leaf = this.leafOf(virtual, root);
        if (leaf & PTE_PRESENT) yield mappingOf(virtual / PAGE_SIZE, leaf);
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
}
