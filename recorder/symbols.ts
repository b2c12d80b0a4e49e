import { DebugImage, MalformedImage, type SourceFrame } from "../debuginfo/index.js";
import type { Inspector, Mode } from "../emulator/inspector.js";
import { PAGE_SIZE, type PhysicalAddress, type VirtualAddress } from "../emulator/types.js";
import type { Guest } from "./guest.js";

export const KERNEL_IMAGE = "kernel";

/** The kernel or a user program, with its debug information. */
export class Image {
  private readonly places = new Map<VirtualAddress, SourceFrame | undefined>();

  constructor(
    readonly name: string,
    readonly debug: DebugImage,
  ) {}

  /** The innermost function and line at an address. */
  placeOf(pc: VirtualAddress): SourceFrame | undefined {
    if (!this.places.has(pc)) this.places.set(pc, this.debug.framesAt(this.linkAddress(pc))[0]);
    return this.places.get(pc);
  }

  /** A kernel starts at its load address, before paging puts it where it was linked. */
  linkAddress(pc: VirtualAddress): VirtualAddress {
    const { segments } = this.debug;
    const within = (start: number, size: number): boolean => pc >= start && pc < start + size;
    if (segments.some(({ virtualAddress, memorySize }) => within(virtualAddress, memorySize))) return pc;
    const loaded = segments.find(
      ({ executable, physicalAddress, memorySize }) => executable && within(physicalAddress, memorySize),
    );
    return loaded ? pc - loaded.physicalAddress + loaded.virtualAddress : pc;
  }

  /** Whether an address space holds this program's code, in at least one page and in every page of it that is mapped. */
  isLoadedIn(view: Inspector, root: PhysicalAddress | undefined): boolean {
    const { sections, segments } = this.debug.elf;
    const text = sections.find(({ executable, inFile, size }) => executable && inFile && size > 0);
    const segment = segments.find(({ executable }) => executable);
    const start = text?.address ?? segment?.virtualAddress ?? 0;
    const code = text ? this.debug.bytes.subarray(text.fileOffset, text.fileOffset + text.size) : segment?.bytes;
    let matched = false;
    for (let at = 0; code && at < code.length; ) {
      const length = Math.min(code.length - at, PAGE_SIZE - ((start + at) % PAGE_SIZE));
      const first = view.readNumber(start + at, 1, root);
      if (first !== undefined) {
        const loaded = first === code[at] ? view.read(start + at, length, root) : undefined;
        if (!loaded || Buffer.compare(loaded, code.subarray(at, at + length)) !== 0) return false;
        matched = true;
      }
      at += length;
    }
    return matched;
  }
}

function imageOf(name: string, bytes: Uint8Array | undefined): Image[] {
  try {
    return bytes ? [new Image(name, new DebugImage(bytes))] : [];
  } catch (error) {
    if (error instanceof MalformedImage) return [];
    throw error;
  }
}

/** A guest's images. Programs all link at the same address, so they are told apart by their contents. */
export class Symbols {
  readonly kernel: Image | undefined;
  readonly programs: Image[];
  readonly all: Image[];

  constructor(guest: Guest) {
    [this.kernel] = imageOf(KERNEL_IMAGE, guest.kernel);
    this.programs = guest.programs.flatMap(({ name, bytes }) => imageOf(name, bytes));
    this.all = this.kernel ? [this.kernel, ...this.programs] : this.programs;
  }

  /** The program in the CPU's address space, or in the one at `root`. Of identical programs, the one called `hint` wins. */
  programIn(view: Inspector, root = view.root, hint?: string): Image | undefined {
    if (root === undefined) return undefined;
    const hinted = this.programs.find(({ name }) => name === hint);
    return hinted?.isLoadedIn(view, root) ? hinted : this.programs.find((program) => program.isLoadedIn(view, root));
  }

  imageFor(view: Inspector, mode: Mode = view.mode): Image | undefined {
    return mode === "kernel" ? this.kernel : this.programIn(view);
  }
}
