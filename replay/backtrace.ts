/** Backtraces that go on through trap frames, into the interrupted kernel code or the right user program. */

import { I386_CONVENTION } from "../arch/x86/abi.js";
import type { UnwoundFrame } from "../debuginfo/index.js";
import type { Inspector, Mode } from "../emulator/core/inspector.js";
import type { VirtualAddress } from "../emulator/core/types.js";
import { EBP, ESP, USER_RING } from "../emulator/x86/cpu/registers.js";
import { GENERAL_REGISTERS } from "../emulator/x86/inspector.js";
import type { Image } from "../recorder/kernel/symbols.js";
import { type FrameLayout, frameLayoutAt, PLAIN_FRAME } from "./frame-layout.js";
import { openTrap } from "./open-traps.js";
import type { TrapRow } from "./rows.js";
import type { Timeline } from "./timeline.js";

const MAX_FRAMES = 200;
/** How far above the stack pointer of a trap's entry code the frame that the CPU pushed can be. */
const ENTRY_CODE_REACH = 256;
const CALL_OPCODE = 0xe8;
const CALL_LENGTH = 5;

export interface Frame {
  /** The next instruction; in a caller, the return address. */
  pc: VirtualAddress;
  /** The address to ask debug information about: inside the call or `int`, for a frame that waits for one. */
  lookupPc: VirtualAddress;
  function: string | undefined;
  file: string | undefined;
  line: number | undefined;
  image: Image | undefined;
  mode: Mode;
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

type Caller = Pick<UnwoundFrame, "cfa" | "returnAddress"> & Pick<Frame, "registers">;

function addressIn(registers: Frame["registers"], number: number): VirtualAddress | undefined {
  const word = registers.get(number);
  return word === undefined ? undefined : Number(word);
}

class Unwinder {
  private program: Image | undefined | null = null;

  constructor(
    private readonly timeline: Timeline,
    private readonly view: Inspector,
  ) {}

  frames(limit: number): Frame[] {
    const { view } = this;
    const registers = new Map(GENERAL_REGISTERS.map((_, number) => [number, view.generalRegister(number)]));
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
    let caller = this.callerByRules(activation, image, lookupPc) ?? this.callerByCode(activation, image, lookupPc);
    const interrupted = caller || mode === "user" ? undefined : this.interruptedCode(activation);
    if (!interrupted) caller ??= this.callerByFramePointer(activation);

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
          inlineDepth,
          cfa: caller?.cfa,
          ...rest,
          stackPointer: addressIn(rest.registers, ESP),
          trap: inlineDepth === 0 ? rest.trap : undefined,
        });
      }
    };
    add(pc, lookupPc, { registers, trap, tailCalled: false });
    if (interrupted) return interrupted;
    const returnAddress = caller?.returnAddress;
    if (!caller || returnAddress === undefined || !this.isCode(image, returnAddress - 1)) return undefined;
    // A stack that does not grow towards its base is damaged, or has ended.
    if (caller.cfa <= (addressIn(registers, ESP) ?? 0)) return undefined;
    for (const jump of image?.debug.tailCallsBetween(returnAddress, lookupPc) ?? []) {
      add(jump, jump - 1, { registers: caller.registers, trap: undefined, tailCalled: true });
    }
    // A new process returns into code that never called it.
    const waits =
      !image?.debug.symbols.length ||
      image.debug.symbolAt(returnAddress)?.address !== returnAddress ||
      this.followsCall(returnAddress);
    return { pc: returnAddress, mode, registers: caller.registers, waits };
  }

  private imageFor(mode: Mode): Image | undefined {
    const { symbols } = this.timeline.trace;
    if (mode === "kernel") return symbols.kernel;
    if (this.program === null) this.program = symbols.programIn(this.view);
    return this.program;
  }

  private isCode(image: Image | undefined, address: VirtualAddress): boolean {
    if (!image) return address > 0 && this.view.translate(address) !== undefined;
    const linked = image.linkAddress(address);
    return image.debug.segments.some(
      ({ executable, virtualAddress, bytes }) =>
        executable && linked >= virtualAddress && linked < virtualAddress + bytes.length,
    );
  }

  private followsCall(address: VirtualAddress): boolean {
    return this.view.readNumber(address - CALL_LENGTH, 1) === CALL_OPCODE;
  }

  private callerByRules({ registers }: Activation, image: Image | undefined, pc: VirtualAddress): Caller | undefined {
    const target = {
      register: (number: number) => registers.get(number),
      readMemory: (at: number, length: number) => this.view.read(at, length),
    };
    return image?.debug.unwind(pc, target, I386_CONVENTION);
  }

  private callerByLayout({ registers }: Activation, { esp, ebp, saved }: FrameLayout): Caller | undefined {
    const [base, distance] = ebp === undefined ? [addressIn(registers, ESP), esp] : [addressIn(registers, EBP), ebp];
    if (base === undefined || distance === undefined) return undefined;
    const cfa = base + distance;
    const known = new Map([[ESP, BigInt(cfa)]]);
    for (const register of I386_CONVENTION.calleeSaved) {
      const slot = saved.get(register);
      const value = slot === undefined ? registers.get(register) : this.view.readNumber(cfa - slot);
      if (value !== undefined) known.set(register, BigInt(value));
    }
    return { cfa, returnAddress: this.view.readNumber(cfa - 4), registers: known };
  }

  private callerByCode(activation: Activation, image: Image | undefined, pc: VirtualAddress): Caller | undefined {
    const layout = image && frameLayoutAt(image.debug, pc);
    const caller = layout && this.callerByLayout(activation, layout);
    // Assembly may have been jumped to, as a trap's entry code is. Then its stack holds no return address.
    const wasCalled = layout?.ebp !== undefined || this.isCode(image, (caller?.returnAddress ?? 0) - 1);
    return wasCalled ? caller : undefined;
  }

  /** With nothing else to go by. Where the caller's other registers are saved is then unknown. */
  private callerByFramePointer(activation: Activation): Caller | undefined {
    const registers = new Map([...activation.registers].filter(([number]) => number === EBP));
    return this.callerByLayout({ ...activation, registers }, PLAIN_FRAME);
  }

  /** If the activation is a trap's entry or exit code, what the trap interrupted. */
  private interruptedCode({ registers }: Activation): Activation | undefined {
    const { trace, step } = this.timeline;
    const top = addressIn(registers, ESP) ?? 0;
    const trap = openTrap(trace, step, top, top + ENTRY_CODE_REACH);
    const framePointer = addressIn(registers, EBP) ?? 0;
    if (trap?.frame != null && framePointer >= top && framePointer < trap.frame) return undefined;
    const pc = trap?.frame == null ? undefined : this.view.readNumber(trap.frame);
    // A trap that never returns may be a dead process's, whose stack another now has.
    const isOurs =
      trap &&
      (trap.return_step !== null || trap.pid === null || trap.pid === (trace.kernel.currentPid(this.view) ?? trap.pid));
    // `exec` and signals rewrite the frame, and then the registers of the trap no longer apply.
    if (isOurs && pc !== undefined && pc >= trap.pc && pc <= trap.pc + (trap.source === "software" ? 2 : 0)) {
      const saved = new Map(GENERAL_REGISTERS.map((name, number) => [number, BigInt(trap[name])]));
      return { pc, mode: trap.mode, registers: saved, waits: trap.source === "software", trap };
    }
    return framePointer >= top && framePointer < top + ENTRY_CODE_REACH ? undefined : this.preparedUserFrame(top);
  }

  /** A frame that the kernel built for `iret` itself, known by its two selectors of ring 3. */
  private preparedUserFrame(top: VirtualAddress): Activation | undefined {
    for (let frame = top; frame <= top + ENTRY_CODE_REACH; frame += 4) {
      const [pc, cs, flags, esp, ss] = [0, 4, 8, 12, 16].map((offset) => this.view.readNumber(frame + offset) ?? 0);
      const isUserSelector = (selector: number): boolean =>
        (selector & USER_RING) === USER_RING && selector > 7 && selector < 0x100;
      if (isUserSelector(cs) && isUserSelector(ss) && cs !== ss && flags >= 0x200 && flags < 0x1000) {
        return { pc, mode: "user", registers: new Map([[ESP, BigInt(esp)]]), waits: false };
      }
    }
    return undefined;
  }
}

/** The stack of a CPU at the cursor, innermost frame first. */
export function backtrace(timeline: Timeline, cpu?: number, limit = MAX_FRAMES): Frame[] {
  return new Unwinder(timeline, timeline.view(cpu)).frames(limit);
}
