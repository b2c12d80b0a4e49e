/** A program has to go on from a trap with the registers that it had, and at the start of an instruction. */

import { registerUse } from "../../arch/dataflow.js";
import { factsOf } from "../../arch/traps.js";
import { hex } from "../../base/numbers.js";
import type { Trap } from "../../emulator/core/trap.js";
import type { Step, VirtualAddress } from "../../emulator/core/types.js";
import { instructionsOf } from "../../recorder/kernel/function-code.js";
import type { Image } from "../../recorder/kernel/symbols.js";
import { copyChain } from "../../replay/dataflow/origin.js";
import type { Slicer } from "../../replay/dataflow/slicer.js";
import type { TrapRow } from "../../replay/rows.js";
import type { Timeline } from "../../replay/timeline.js";
import { say } from "../compose.js";
import { storedDestination } from "../evidence/calls.js";
import { stackPointerOf, trapWords } from "../evidence/faults.js";
import { number } from "../evidence/values.js";
import type { Site } from "../finding.js";
import { nameOf, siteAt } from "../sites.js";
import type { Stray, Suspect, SuspectOf } from "./records.js";

/** How many contexts a thread may have been diverted from, as by nested signals. */
const MAX_DIVERSIONS = 8;

/** A program, as a trap found it. */
interface Context {
  step: Step;
  pid: number | undefined;
  /** Where it goes on. */
  pc: VirtualAddress;
  isCall: boolean;
  registers: bigint[];
}

export class Resumptions {
  /** Both by trap frame, which tells threads apart. */
  private readonly open = new Map<number, Context>();
  private readonly diverted = new Map<number, Context[]>();

  constructor(
    private readonly timeline: Timeline,
    private readonly note: (suspect: Suspect, place: number) => void,
  ) {}

  left(trap: Trap): void {
    if (!trap.fromUser || trap.frame === undefined) return;
    const { step, trace } = this.timeline;
    const view = this.timeline.view();
    const isCall = trace.arch.traps.describe(factsOf(trap, view)).kind === "system-call";
    const start = this.timeline.instructionAddress;
    this.open.set(trap.frame, {
      step,
      pid: trace.kernel.currentPid(view),
      pc: isCall ? start + (view.instructionAt(start)?.length ?? 0) : trap.pc,
      isCall,
      registers: trace.arch.registers.general.map((_, register) => view.generalRegister(register)),
    });
  }

  resumed(frame: number, program: Image | undefined): void {
    const view = this.timeline.view();
    const context = this.open.get(frame);
    this.open.delete(frame);
    if (!context || context.pid !== this.timeline.trace.kernel.currentPid(view)) {
      this.diverted.delete(frame);
      return;
    }
    if (view.pc === context.pc) {
      this.compare(context, false);
      return;
    }
    const earlier = this.diverted.get(frame) ?? [];
    const index = context.isCall ? earlier.findLastIndex(({ pc }) => pc === view.pc) : -1;
    this.diverted.set(frame, index < 0 ? [...earlier, context].slice(-MAX_DIVERSIONS) : earlier.slice(0, index));
    if (index >= 0) this.compare(earlier[index], true);
    else if (program) this.checkBoundary(program, context);
  }

  private compare({ step: left, pid, pc, isCall, registers }: Context, wasDiverted: boolean): void {
    const { step, trace } = this.timeline;
    const { stackPointer, calleeSaved, result } = trace.arch.registers;
    const view = this.timeline.view();
    const register = registers.findIndex(
      (was, at) => at !== stackPointer && (!isCall || calleeSaved.includes(at)) && view.generalRegister(at) !== was,
    );
    const moment = { kind: "register", step, pid, left, pc } as const;
    if (register >= 0) this.note({ ...moment, register, was: registers[register] }, register);
    // The result of an interrupted call is in the table of calls.
    else if (isCall && wasDiverted) this.note({ ...moment, register: result, was: undefined }, pc);
  }

  private checkBoundary(program: Image, { pid }: Context): void {
    const { pc } = this.timeline.view();
    const info = program.debug.functionAt(pc);
    for (const [start, { length }] of info ? instructionsOf(program, info) : [])
      if (start < pc && pc < start + length)
        this.note({ kind: "mid-instruction", step: this.timeline.step, pid, pc, instruction: start }, pc);
  }
}

/** The store that set the address at which the return at a step goes on. */
async function redirection(slicer: Slicer, step: Step): Promise<Site | undefined> {
  const { store } = (await storedDestination(slicer, slicer.history.at(step))) ?? {};
  return store && store.how !== "outside" ? siteAt(slicer.timeline, store.at.step) : undefined;
}

export async function changedRegister(slicer: Slicer, suspect: SuspectOf<"register">): Promise<Stray | undefined> {
  const { timeline, history, arch } = slicer;
  const { trace } = timeline;
  const { step, left, register, pc } = suspect;
  const trap = trace.get<TrapRow>("SELECT * FROM traps WHERE step = ?", left);
  const at = history.at(step);
  // Another stack means another of the program's own threads, or a new program.
  if (!trap || at.after[arch.registers.stackPointer] !== BigInt(stackPointerOf(trace, trap))) return undefined;
  const use = registerUse(at, register);
  const call = suspect.was === undefined ? trace.syscallAt(suspect.pid, left + 1) : undefined;
  const was = suspect.was ?? BigInt.asUintN(8 * use.length, BigInt(call?.result ?? use.value));
  if (was === use.value) return undefined;
  const origin = (await copyChain(slicer, use, left + 1)).at(-1)?.definition;
  const isMadeHere = origin !== undefined && origin.how !== "copy" && origin.at.mode === "kernel";
  // The handler may have been given something else in that register, so only a result that was made later is wrong.
  if (call && !(origin && origin.at.step > (call.return_step ?? step))) return undefined;
  const name = arch.registers.general[register];
  const [old, now] = [number({ ...use, value: was }), number(use)];
  const restore = isMadeHere ? undefined : await redirection(slicer, step);
  const cause = isMadeHere
    ? say("cause", siteAt(timeline, origin.at.step), `The ${now} that ended up in the saved ${name} comes from here.`)
    : restore && say("cause", restore, `This sent the program back to ${hex(pc)}, but ${name} was not put back.`);
  return {
    summary: `The program went on from a trap with ${now} in ${name}, where it should have had ${old}.`,
    hint: "Give back every register as it was. A call that restores a context must not store its own result over it.",
    reach: "program",
    sentences: [
      say("then", siteAt(timeline, left), `The program entered the kernel here: ${trapWords(trace, trap)}.`),
      cause,
      say("access", siteAt(timeline, step + 1, at.cpu), `It went on with ${now} in ${name}, not ${old}.`),
    ],
  };
}

export async function midInstruction(
  slicer: Slicer,
  { step, pc, instruction }: SuspectOf<"mid-instruction">,
): Promise<Stray> {
  const store = await redirection(slicer, step);
  const site = siteAt(slicer.timeline, step + 1, slicer.history.at(step).cpu);
  const place = `${hex(pc)}, in the middle of the instruction at ${hex(instruction)}`;
  return {
    summary: `The kernel returned to ${place}.`,
    hint: "Instructions differ in length. A saved program counter may only be moved to the start of one.",
    address: pc,
    reach: "program",
    sentences: [
      store && say("cause", store, `${nameOf(store)} set the saved program counter to ${hex(pc)}.`),
      say("access", site, `The program went on at ${place}.`),
    ],
  };
}
