/** The spin locks that each CPU holds, step by step. The ledger says which code takes one. */
import type { Inspector } from "../../emulator/core/inspector.js";
import type { MemoryAccess } from "../../emulator/core/memory/watches.js";
import type { PhysicalAddress, VirtualAddress } from "../../emulator/core/types.js";
import type { Inquiry } from "../detector.js";
import { lockCode } from "../ledger/routines.js";
import { kernelFrames, routineDepth } from "../ledger/stacks.js";

/** The first exchange that is seen on a lock may be a release. */
const LOOKS_PER_WORD = 4;

/** Their words, oldest first. It is replaced, never changed. */
export type Locks = readonly VirtualAddress[];

export class HeldLocks {
  /** By CPU. Undefined until it has been seen with interrupts on, which is when it holds none. */
  private readonly held: (Locks | undefined)[] = [];
  private readonly words = new Set<PhysicalAddress>();
  private readonly looks = new Map<PhysicalAddress, number>();
  private readonly lockPcs = new Map<VirtualAddress, boolean>();

  constructor(private readonly inquiry: Inquiry) {}

  of(cpu: number): Locks | undefined {
    return this.held[cpu];
  }

  noteInterruptible(cpu: number): void {
    this.held[cpu] ??= [];
  }

  forgetHolds(): void {
    this.held.length = 0;
  }

  isLock(word: PhysicalAddress): boolean {
    return this.words.has(word);
  }

  /** For a CPU that is before an exchange. A word that is taken with interrupts on stays with a thread, and is not one. */
  examine(view: Inspector, virtual: VirtualAddress): void {
    const word = view.translate(virtual);
    if (word === undefined || this.words.has(word) || view.takesInterrupts) return;
    const looks = this.looks.get(word) ?? 0;
    if (looks === LOOKS_PER_WORD) return;
    this.looks.set(word, looks + 1);
    const frames = kernelFrames(this.inquiry.timeline, view.cpu);
    if (this.inquiry.shared(lockCode).routines.has(frames[routineDepth(frames)]?.function)) this.words.add(word);
  }

  take(cpu: number, { virtual }: MemoryAccess): void {
    const held = this.held[cpu];
    if (held && !held.includes(virtual)) this.held[cpu] = [...held, virtual];
  }

  release({ virtual }: MemoryAccess): void {
    for (const [cpu, held] of this.held.entries())
      if (held?.includes(virtual)) this.held[cpu] = held.filter((word) => word !== virtual);
  }

  /** Whether an instruction of the kernel is a part of the locks' machinery. */
  isLockCode(pc: VirtualAddress): boolean {
    let answer = this.lockPcs.get(pc);
    if (answer === undefined) {
      const file = this.inquiry.trace.symbols.kernel?.debug.functionAt(pc)?.file;
      answer = this.inquiry.shared(lockCode).files.has(file);
      this.lockPcs.set(pc, answer);
    }
    return answer;
  }
}
