/** The things that the model of frame ownership knows about. */
import type { Rights } from "../../emulator/core/inspector.js";
import type { PhysicalAddress, Step, VirtualAddress } from "../../emulator/core/types.js";

/** One stay of a process in the kernel: a system call or an exception. */
export interface Visit {
  step: Step;
  pid: number;
  /** Equal for visits that do the same kind of work. */
  purpose: string;
  /** `Trap.frame`. */
  trapFrame: number;
  fault: PageFault | undefined;
  /** The visit that this one interrupted. */
  outer: Visit | undefined;
  isOver: boolean;
}

export interface PageFault {
  address: VirtualAddress;
  space: Space;
  /** What the page has to allow for the access to succeed. */
  needs: Rights;
  wasPresent: boolean;
  /** What the handler has mapped, or the first few thousand of that. */
  mapped: Mapping[];
  /** Whether an allocation has failed in the handler. */
  wasStarved: boolean;
}

/** Something that the kernel did. */
export interface Act {
  step: Step;
  cpu: number;
  pc: VirtualAddress;
  visit: Visit | undefined;
}

/** One life of a page frame. Allocating it again makes a new record, so whatever still points to this one dangles. */
export interface Frame {
  address: PhysicalAddress;
  isFree: boolean;
  /** Undefined where that happened while booting, or never. */
  allocated: Act | undefined;
  freed: Act | undefined;
  mappings: Set<Mapping>;
  /** The latest mapping to have ended. */
  lastMapping: Mapping | undefined;
  /** Set once it has served as a page table, or as a directory. */
  table: Table | undefined;
  directoryOf: Space | undefined;
}

/** A present directory entry. */
export interface Table {
  space: Space;
  /** Of the entry, and the first address that it covers. */
  level: number;
  address: VirtualAddress;
  entry: bigint;
  rights: Rights;
  frame: Frame;
  linked: Act;
}

/** A present table entry for a page of a program. */
export interface Mapping {
  space: Space;
  address: VirtualAddress;
  entry: bigint;
  rights: Rights;
  entryAddress: PhysicalAddress;
  frame: Frame;
  made: Act;
  /** The latest store that changed only its flags. */
  changed: Act | undefined;
  /** Undefined if it still stands, or went with its address space. */
  removed: Act | undefined;
}

/** An address space, from the clearing of its directory until that is freed. */
export interface Space {
  root: PhysicalAddress;
  directory: Frame;
  pages: Map<VirtualAddress, Mapping>;
  /** By `tableKey`. */
  tables: Map<number, Table>;
  /** What has been mapped since a program last ran in it. */
  unseen: Mapping[];
  /** The process that last ran in it, and its size then and when the first one did. */
  pid: number | undefined;
  size: number | undefined;
  firstSize: number | undefined;
  /** Set for one that a kernel with tables of its own can run on. Its stacks, and its views of programs' pages, are no mappings. */
  isKernels: boolean;
}

/** A return to user mode. */
export interface Resumption {
  step: Step;
  pid: number;
  /** Undefined after an interrupt, and for a new process. */
  visit: Visit | undefined;
  space: Space;
  size: number | undefined;
  /** Both undefined when the address space is new. */
  oldPid: number | undefined;
  oldSize: number | undefined;
  /** The kernel's record of the process. */
  record: VirtualAddress;
  /** The mappings that the program can see for the first time. */
  exposed: Mapping[];
}

/** A check listens to the model. The machine is at or just after the event, and may be inspected. */
export interface FrameCheck {
  /** `previous` is the life that ends, which is not free if the allocator has handed the frame out twice. */
  allocated?(frame: Frame, previous: Frame): void;
  freed?(frame: Frame, act: Act): void;
  freedAgain?(frame: Frame, act: Act): void;
  allocationFailed?(act: Act): void;
  /** A store of the allocator has left its record of the free frames wrong. `rival` is another CPU's latest. */
  poolDamaged?(act: Act, rival: Act | undefined): void;
  mapped?(mapping: Mapping, replaced: Mapping | undefined): void;
  madeWritable?(mapping: Mapping, act: Act): void;
  tableLinked?(table: Table, replaced: Table | undefined): void;
  /** Any store to the entry of a program's page, before the model takes it in. */
  entryWritten?(space: Space, address: VirtualAddress, entry: bigint, act: Act): void;
  /** An entry for one of the kernel's own pages has been made writable by programs. */
  kernelPageOpened?(address: VirtualAddress, act: Act): void;
  rootLoaded?(cpu: number, root: PhysicalAddress): void;
  entered?(visit: Visit): void;
  /** The handler has returned, or never will, and the access is still not allowed. */
  faultUnserved?(visit: Visit, fault: PageFault): void;
  resumed?(resumption: Resumption): void;
  /** The run is over, and the machine is at its end. */
  finished?(): void;
}
