/** Looking at a RISC-V hart. */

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
import { type i32, PAGE_OFFSET_MASK, PAGE_SIZE, type PhysicalAddress, type VirtualAddress } from "../core/types.js";
import { readCsr } from "./cpu/csr.js";
import { CSR } from "./cpu/csr-numbers.js";
import { decode } from "./cpu/decoder.js";
import type { Surroundings } from "./cpu/hart.js";
import { type Instruction, MAX_INSTRUCTION_LENGTH } from "./cpu/instruction.js";
import {
  ENTRIES_PER_TABLE,
  ENTRY_SIZE,
  frameAddress,
  INDEX_BITS,
  indexAt,
  isCanonical,
  isUsable,
  LEVELS,
  PTE_FRAME_SHIFT,
  PTE_LEAF,
  PTE_USER,
  PTE_VALID,
  PTE_WRITE,
  pageNumberOf,
  rootAddress,
  SATP_BARE,
  SATP_MODE_SHIFT,
} from "./cpu/page-table.js";
import {
  addressAt,
  doublewordAt,
  GENERAL_REGISTERS,
  highWordOf,
  MACHINE,
  MACHINE_TRAPS,
  PC,
  PMP_ENTRIES,
  PRIVILEGE,
  type Privilege,
  S0,
  SATP,
  SP,
  STATUS,
  STATUS_MIE,
  STATUS_SIE,
  SUPERVISOR_TRAPS,
  TVAL,
  USER,
  WAITING,
} from "./cpu/registers.js";
import { ENTRY_FLAGS, type Tlb } from "./cpu/tlb.js";
import { FETCH, LOAD } from "./layout.js";

const LEAF_FLAGS = (1 << PTE_FRAME_SHIFT) - 1;
const PAGE_NUMBER_BITS = LEVELS * INDEX_BITS;

/** Of a leaf. One that may only be executed counts as readable, since no rights mean that it is absent. */
export function rightsOf(entry: number): Rights {
  if ((entry & PTE_VALID) === 0) return 0;
  return MAY_READ | (entry & PTE_WRITE && MAY_WRITE) | (entry & PTE_USER && FOR_USER);
}

function mappingOf(pageNumber: number, physical: PhysicalAddress, flags: number): Mapping {
  const signed = (pageNumber << (32 - PAGE_NUMBER_BITS)) >> (32 - PAGE_NUMBER_BITS);
  return { virtual: signed * PAGE_SIZE, physical, rights: rightsOf(flags), flags };
}

function cachedMapping(pageNumber: number, entry: i32): Mapping {
  return mappingOf(pageNumber, (entry & ~PAGE_OFFSET_MASK) >>> 0, entry & ENTRY_FLAGS);
}

function pageOf(address: VirtualAddress): number | undefined {
  const isValid = Number.isSafeInteger(address) && isCanonical(highWordOf(address));
  return isValid ? pageNumberOf(address | 0, highWordOf(address)) : undefined;
}

function csrNamed(name: string): number | undefined {
  const entry = Number(/^pmpaddr(\d+)$/.exec(name)?.[1]);
  if (entry < PMP_ENTRIES) return CSR.pmpaddr0 + entry;
  return Object.hasOwn(CSR, name) ? CSR[name as keyof typeof CSR] : undefined;
}

export class RiscvInspector extends Inspector {
  readonly codeBits = 64;
  readonly protectsFromKernel = true;

  constructor(
    cpu: number,
    /** The hart's raw state; see cpu/registers.ts. */
    readonly words: () => Int32Array,
    memory: PhysicalMemory,
    private readonly tlb: Tlb,
    private readonly around: Surroundings,
    private readonly findUserRoot: (view: Inspector) => PhysicalAddress | undefined,
  ) {
    super(cpu, memory);
  }

  get pc(): VirtualAddress {
    return addressAt(this.words(), PC);
  }

  get stackPointer(): VirtualAddress {
    return addressAt(this.words(), SP * 2);
  }

  get privilege(): Privilege {
    return this.words()[PRIVILEGE] as Privilege;
  }

  get mode(): Mode {
    return this.privilege === USER ? "user" : "kernel";
  }

  /** Machine mode does not go through it. */
  get root(): PhysicalAddress | undefined {
    const words = this.words();
    return words[SATP + 1] >>> SATP_MODE_SHIFT === SATP_BARE ? undefined : rootAddress(words[SATP], words[SATP + 1]);
  }

  get userRoot(): PhysicalAddress | undefined {
    return (this.privilege === USER ? undefined : this.findUserRoot(this)) ?? this.root;
  }

  /** Those of its own mode. A higher mode's are taken regardless. */
  get takesInterrupts(): boolean {
    const { privilege } = this;
    return privilege === USER || (this.words()[STATUS] & (privilege === MACHINE ? STATUS_MIE : STATUS_SIE)) !== 0;
  }

  get activity(): Inspector["activity"] {
    return this.words()[WAITING] ? "halted" : "running";
  }

  get faultAddress(): VirtualAddress {
    return addressAt(this.words(), (this.privilege === MACHINE ? MACHINE_TRAPS : SUPERVISOR_TRAPS) + TVAL);
  }

  register(name: string): bigint | undefined {
    if (name === "pc") return doublewordAt(this.words(), PC);
    const general = name === "fp" ? S0 : GENERAL_REGISTERS.indexOf(name);
    if (general >= 0) return this.generalRegister(general);
    const number = csrNamed(name);
    return number === undefined ? undefined : this.controlRegister(number);
  }

  controlRegister(number: number): bigint | undefined {
    return readCsr(this.words(), this.around, number);
  }

  generalRegister(number: number): bigint {
    return doublewordAt(this.words(), number * 2);
  }

  walk(address: VirtualAddress, root = this.root): PageWalk {
    if (root === undefined) return { entries: [], physical: address, rights: 0, flags: 0 };
    const entries: TableEntry[] = [];
    const leaf = this.leafOf(address, root, entries);
    if (!leaf)
      return {
        entries,
        physical: undefined,
        rights: 0,
        flags: Number((entries.at(-1)?.value ?? 0n) & BigInt(LEAF_FLAGS)),
      };
    return { entries, physical: leaf.physical + (address & PAGE_OFFSET_MASK), rights: leaf.rights, flags: leaf.flags };
  }

  translate(address: VirtualAddress, root?: PhysicalAddress): PhysicalAddress | undefined {
    const tables = root ?? (this.privilege === MACHINE ? undefined : this.root);
    if (tables === undefined) return address;
    const leaf = (root === undefined ? this.tlbEntry(address) : undefined) ?? this.leafOf(address, tables);
    return leaf && leaf.physical + (address & PAGE_OFFSET_MASK);
  }

  /** The entries that were read for it are added to `entries`. */
  private leafOf(address: VirtualAddress, root: PhysicalAddress, entries?: TableEntry[]): Mapping | undefined {
    const page = pageOf(address);
    if (page === undefined) return undefined;
    for (let level = LEVELS, table = root; level >= 1; level--) {
      const slot = table + indexAt(page, level) * ENTRY_SIZE;
      const [low, high] = [this.physicalWord(slot), this.physicalWord(slot + 4)];
      entries?.push({ address: slot, value: (BigInt(high) << 32n) | BigInt(low) });
      if (!isUsable(low, high)) return undefined;
      table = frameAddress(low, high);
      const pages = 1 << (INDEX_BITS * (level - 1));
      if (low & PTE_LEAF) return mappingOf(page, table + (page % pages) * PAGE_SIZE, low & LEAF_FLAGS);
    }
    return undefined;
  }

  codeAt(address: VirtualAddress): Uint8Array {
    return this.read(address, MAX_INSTRUCTION_LENGTH) ?? this.read(address, 2) ?? new Uint8Array();
  }

  instructionAt(address: VirtualAddress): Instruction | undefined {
    return decode(this.codeAt(address), 0);
  }

  *mappings(root = this.root): Generator<Mapping> {
    if (root !== undefined) yield* this.mappingsUnder(root, LEVELS, 0);
  }

  private *mappingsUnder(table: PhysicalAddress, level: number, firstPage: number): Generator<Mapping> {
    const pages = ENTRIES_PER_TABLE ** (level - 1);
    for (let index = 0; index < ENTRIES_PER_TABLE; index++) {
      const slot = table + index * ENTRY_SIZE;
      const [low, high] = [this.physicalWord(slot), this.physicalWord(slot + 4)];
      if (!isUsable(low, high)) continue;
      const [frame, first] = [frameAddress(low, high), firstPage + index * pages];
      if (low & PTE_LEAF)
        for (let page = 0; page < pages; page++)
          yield mappingOf(first + page, frame + page * PAGE_SIZE, low & LEAF_FLAGS);
      else if (level > 1) yield* this.mappingsUnder(frame, level - 1, first);
    }
  }

  tlbEntry(address: VirtualAddress): Mapping | undefined {
    const page = pageOf(address);
    const entry = page === undefined ? 0 : this.tlb.get(page, LOAD) || this.tlb.get(page, FETCH);
    return page === undefined || entry === 0 ? undefined : cachedMapping(page, entry);
  }

  /** A page that is held for both data and code appears once, as it is for data. */
  tlbEntries(): Mapping[] {
    const pairs = this.tlb.save();
    const entries = new Map<number, i32>();
    for (let at = pairs.length - 2; at >= 0; at -= 2) entries.set(pairs[at] >>> 1, pairs[at + 1]);
    return [...entries].sort(([a], [b]) => a - b).map(([page, entry]) => cachedMapping(page, entry));
  }
}
