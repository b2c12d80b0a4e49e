/** Backtraces that go on through trap frames, into the interrupted kernel code or the right user program. */

import { addressIn } from "../arch/addresses.js";
import type { Architecture } from "../arch/architecture.js";
import type { FrameLayout } from "../arch/frames.js";
import { integerOfBytes, type UnwindTarget, type UnwoundFrame, wordOfAddress } from "../debuginfo/index.js";
import type { Inspector, Mode } from "../emulator/core/inspector.js";
import type { PhysicalAddress, VirtualAddress } from "../emulator/core/types.js";
import type { Image } from "../recorder/kernel/symbols.js";
import { openTrap } from "./open-traps.js";
import { rootHolding } from "./roots.js";
import type { TrapRow } from "./rows.js";
import type { Timeline } from "./timeline.js";
import { programOn } from "./waiting-program.js";

const MAX_FRAMES = 200;

export interface Frame {
  /** The next instruction; in a caller, the return address. */
  pc: VirtualAddress;
  /** The address to ask debug information about: inside the call or system call, for a frame that waits for one. */
  lookupPc: VirtualAddress;
  function: string | undefined;
  file: string | undefined;
  line: number | undefined;
  image: Image | undefined;
  mode: Mode;
  /** The tables of a program that is not the one that the CPU is said to run, as in the midst of a switch. */
  root: PhysicalAddress | undefined;
  /** Frames that share a pc through inlining are numbered from the innermost, 0. All but the last are `inlined`. */
  inlineDepth: number;
  inlined: boolean;
  /** A tail call removed it from the stack; the call sites prove that it was there. */
  tailCalled: boolean;
  /** By DWARF number, as far as they are known. */
  registers: ReadonlyMap<number, bigint>;
  /** Its register, as an address. */
  stackPointer: VirtualAddress | undefined;
  /** The stack pointer before the call that made it, which identifies the frame for as long as it lives. */
  cfa: VirtualAddress | undefined;
  /** Where it will return to, whether or not there is code. */
  returnAddress: VirtualAddress | undefined;
  /** Where that is kept at this step, if it is anywhere in particular. */
  returnAddressAt: { address: VirtualAddress } | { register: number } | undefined;
  /** The trap that left this frame for the ones inside it. */
  trap: TrapRow | undefined;
}

/** A real frame, before inlining. */
interface Activation {
  pc: VirtualAddress;
  mode: Mode;
  registers: ReadonlyMap<number, bigint>;
  /** Whether `pc` follows the instruction that is in progress. */
  waits: boolean;
  trap?: TrapRow;
}

type Caller = Pick<UnwoundFrame, "cfa" | "returnAddress"> &
  Pick<Frame, "registers"> & {
    /** Where the return address is saved. Without one, it is in the link register. */
    slot?: VirtualAddress | undefined;
    /** It is another thread's frame, on another stack. */
    isSwitched?: boolean;
  };

class Unwinder {
  private program: Image | undefined | null = null;
  private readonly arch: Architecture;
  /** The last that the backtrace has crossed. */
  private innerTrap: TrapRow | undefined;
  private otherRoot: PhysicalAddress | undefined;

  constructor(
    private readonly timeline: Timeline,
    private readonly view: Inspector,
  ) {
    this.arch = timeline.trace.arch;
  }

  frames(limit: number): Frame[] {
    const { view } = this;
    const registers = new Map(this.arch.registers.general.map((_, number) => [number, view.generalRegister(number)]));
    const frames: Frame[] = [];
    let activation: Activation | undefined = { pc: view.pc, mode: view.mode, registers, waits: false };
    while (activation && frames.length < limit) activation = this.describe(activation, frames);
    return frames.slice(0, limit);
  }

  /** Adds an activation's frames, and returns the next one out. */
  private describe(activation: Activation, frames: Frame[]): Activation | undefined {
    const { pc, mode, registers, trap } = activation;
    const image = this.imageFor(mode);
    const lookupPc = (image?.linkAddress(pc) ?? pc) - (activation.waits ? 1 : 0);
    const isTrapCode = mode === "kernel" && image && this.arch.frames.isTrapCode?.(image.debug, lookupPc);
    let caller = isTrapCode
      ? undefined
      : (this.callerByRules(activation, image, lookupPc) ?? this.callerByCode(activation, image, lookupPc));
    const isCalled = (): boolean => {
      const address = caller?.returnAddress;
      if (address === undefined || !this.isCode(mode, address - 1)) return false;
      return !image || !this.arch.frames.isLeftOver?.(image.debug, lookupPc, image.linkAddress(address));
    };
    const wasCalled = isCalled();
    const interrupted =
      wasCalled || mode === "user" ? undefined : this.interruptedCode(activation, lookupPc, caller?.cfa);
    const guesses = !caller && !interrupted && !isTrapCode;
    if (guesses) caller = this.callerByFramePointer(activation);
    const returnAddressAt = caller && this.placeOfReturnAddress(caller, frames.length === 0);

    const add = (
      at: VirtualAddress,
      lookup: VirtualAddress,
      rest: Pick<Frame, "registers" | "trap" | "tailCalled">,
    ): void => {
      const places = image?.debug.framesAt(lookup) ?? [];
      for (const [inlineDepth, place] of (places.length > 0 ? places : [undefined]).entries()) {
        const source = {
          function: place?.function,
          file: place?.file,
          line: place?.line,
          inlined: place?.inlined ?? false,
        };
        frames.push({
          pc: at,
          lookupPc: lookup,
          ...source,
          image,
          mode,
          root: this.otherRoot,
          inlineDepth,
          cfa: caller?.cfa,
          returnAddress: caller?.returnAddress,
          returnAddressAt,
          ...rest,
          stackPointer: this.addressIn(rest.registers, this.arch.registers.stackPointer),
          trap: inlineDepth === 0 ? rest.trap : undefined,
        });
      }
    };
    add(pc, lookupPc, { registers, trap, tailCalled: false });
    if (interrupted) return interrupted;
    const returnAddress = caller?.returnAddress;
    if (!caller || returnAddress === undefined || !(guesses ? isCalled() : wasCalled)) return undefined;
    // A stack that does not grow towards its base is damaged, or has ended. Only a call that pushes nothing can leave it as it is.
    const height = caller.cfa - (this.addressIn(registers, this.arch.registers.stackPointer) ?? 0);
    const hasGrown =
      height > 0 || (height === 0 && (!activation.waits || trap !== undefined) && this.arch.calls.pushedBytes === 0);
    if (!hasGrown && !caller.isSwitched) return undefined;
    for (const jump of image?.debug.tailCallsBetween(returnAddress, lookupPc) ?? []) {
      add(jump, jump - 1, { registers: caller.registers, trap: undefined, tailCalled: true });
    }
    // A new process returns into code that never called it.
    const waits =
      !image?.debug.symbols.length ||
      image.debug.symbolAt(returnAddress)?.address !== returnAddress ||
      this.arch.frames.followsCall(this.view, returnAddress, this.rootAt(mode, returnAddress - 1));
    return { pc: returnAddress, mode, registers: caller.registers, waits };
  }

  private placeOfReturnAddress({ cfa, slot, isSwitched }: Caller, isInnermost: boolean): Frame["returnAddressAt"] {
    const { linkRegister } = this.arch.dataflow;
    if (linkRegister === undefined) return { address: cfa - this.arch.calls.pushedBytes };
    if (slot !== undefined) return { address: slot };
    return isInnermost && !isSwitched ? { register: linkRegister } : undefined;
  }

  private rootAt(mode: Mode, address: VirtualAddress): PhysicalAddress | undefined {
    return this.otherRoot ?? rootHolding(this.timeline.trace, this.view, mode, address);
  }

  private targetOf({ registers, mode }: Activation): UnwindTarget {
    return {
      register: (number) => registers.get(number),
      readMemory: (address, length) => this.view.read(address, length, this.rootAt(mode, address)),
    };
  }

  private imageFor(mode: Mode): Image | undefined {
    const { symbols } = this.timeline.trace;
    if (mode === "kernel") return symbols.kernel;
    if (this.program === null) this.program = symbols.programIn(this.view, this.otherRoot);
    return this.program;
  }

  private isCode(mode: Mode, address: VirtualAddress): boolean {
    const image = this.imageFor(mode);
    if (!image) return address > 0 && this.view.translate(address, this.rootAt(mode, address)) !== undefined;
    return image.hasCodeAt(image.linkAddress(address));
  }

  private addressIn(registers: Frame["registers"], number: number): VirtualAddress | undefined {
    const word = registers.get(number);
    return word === undefined ? undefined : addressIn(this.arch, word);
  }

  private callerByRules(activation: Activation, image: Image | undefined, pc: VirtualAddress): Caller | undefined {
    const caller = image?.debug.unwind(pc, this.targetOf(activation), this.arch.registers);
    return caller && { ...caller, slot: caller.savedAt.get(this.arch.dataflow.linkRegister ?? -1) };
  }

  private callerByLayout({ registers, mode, waits, trap }: Activation, layout: FrameLayout): Caller | undefined {
    const { stackPointer, framePointer, calleeSaved } = this.arch.registers;
    const { addressBytes } = this.arch.elf;
    const base = this.addressIn(registers, layout.framePointer === undefined ? stackPointer : framePointer);
    const distance = layout.framePointer ?? layout.stackPointer;
    if (base === undefined || distance === undefined) return undefined;
    const cfa = base + distance;
    const wordBelow = (slot: number): bigint | undefined => {
      const bytes = this.view.read(cfa - slot, addressBytes, this.rootAt(mode, cfa - slot));
      return bytes && integerOfBytes(bytes);
    };
    const known = new Map([[stackPointer, wordOfAddress(cfa, addressBytes)]]);
    for (const register of calleeSaved) {
      const slot = layout.saved.get(register);
      const value = slot === undefined ? registers.get(register) : wordBelow(slot);
      if (value !== undefined) known.set(register, value);
    }
    // A call that is in progress has taken the link register.
    const place = waits && !trap && "register" in (layout.returnAddress ?? {}) ? undefined : layout.returnAddress;
    const link = place && ("below" in place ? wordBelow(place.below) : registers.get(place.register));
    const slot = place && "below" in place ? cfa - place.below : undefined;
    return { cfa, returnAddress: link === undefined ? undefined : addressIn(this.arch, link), registers: known, slot };
  }

  private callerByCode(activation: Activation, image: Image | undefined, pc: VirtualAddress): Caller | undefined {
    const layout = image && this.arch.frames.layoutAt(image.debug, pc);
    const isLost = layout && (!layout.returnAddress || (layout.stackPointer ?? layout.framePointer) === undefined);
    const switched = isLost && this.arch.frames.switchedCaller?.(image.debug, pc, this.targetOf(activation));
    if (switched) return { ...switched, isSwitched: true };
    const caller = layout && this.callerByLayout(activation, layout);
    // Assembly may have been jumped to, as a trap's entry code is. Then it has no return address.
    const wasCalled =
      layout?.framePointer !== undefined || this.isCode(activation.mode, (caller?.returnAddress ?? 0) - 1);
    return wasCalled ? caller : undefined;
  }

  /** With nothing else to go by. Where the caller's other registers are saved is then unknown. */
  private callerByFramePointer(activation: Activation): Caller | undefined {
    const { framePointer } = this.arch.registers;
    const registers = new Map([...activation.registers].filter(([number]) => number === framePointer));
    return this.callerByLayout({ ...activation, registers }, this.arch.frames.plain);
  }

  /** If the activation is a trap's entry or exit code, what the trap interrupted. */
  private interruptedCode(
    { registers }: Activation,
    pc: VirtualAddress,
    cfa: VirtualAddress | undefined,
  ): Activation | undefined {
    const { view, arch, innerTrap: inner } = this;
    const { trace } = this.timeline;
    const step = inner?.step ?? this.timeline.step;
    const { stackPointer, framePointer } = arch.registers;
    const found = arch.frames.interruptedBy<TrapRow>({
      view,
      image: trace.symbols.kernel?.debug,
      pc,
      cfa,
      inner,
      stackPointer: this.addressIn(registers, stackPointer) ?? 0,
      framePointer: this.addressIn(registers, framePointer) ?? 0,
      openTrap: (query) => openTrap(trace, step, query),
      programOn: (stack) => programOn(trace, view, step, stack),
      // A trap that never returns may be a dead process's, whose stack another now has.
      isCurrent: ({ return_step, pid }) =>
        return_step !== null || pid === null || pid === (trace.kernel.currentPid(view) ?? pid),
    });
    if (!found) return undefined;
    this.otherRoot = found.root;
    if ("trap" in found) {
      const { trap } = found;
      this.innerTrap = trap;
      return {
        pc: found.pc,
        mode: trap.mode,
        registers: trace.registersOfTrap(trap),
        waits: trap.source === "software" && found.pc > trap.pc,
        trap,
      };
    }
    const known =
      found.registers ?? new Map([[stackPointer, wordOfAddress(found.stackPointer, arch.elf.addressBytes)]]);
    return { pc: found.pc, mode: "user", registers: known, waits: false };
  }
}

/** The stack of a CPU at the cursor, innermost frame first. */
export function backtrace(timeline: Timeline, cpu?: number, limit = MAX_FRAMES): Frame[] {
  return new Unwinder(timeline, timeline.view(cpu)).frames(limit);
}
