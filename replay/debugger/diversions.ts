/** System calls that do not return to the instruction after them, as `sigreturn` does not. */

import type { Inspector } from "../../emulator/core/inspector.js";
import type { Step, VirtualAddress } from "../../emulator/core/types.js";
import { trapEndingAt } from "../open-traps.js";
import type { TrapRow } from "../rows.js";
import type { Timeline } from "../timeline.js";
import type { Trace } from "../trace.js";

export interface Diversion {
  call: TrapRow;
  /** Where the program resumes. */
  pc: VirtualAddress;
  stackPointer: VirtualAddress;
  /** Whether that is the start of a function, as it is of a handler. */
  startsFunction: boolean;
}

const knownExits = new WeakMap<Trace["edition"], VirtualAddress[]>();

/** The instruction by which the kernel ends system calls, if any ends. The first call moves the timeline and back. */
export function syscallExits(timeline: Timeline): VirtualAddress[] {
  const { trace, step } = timeline;
  let exits = knownExits.get(trace.edition);
  if (!exits) {
    const call = trace.get<{ return_step: Step }>(
      "SELECT return_step FROM syscalls WHERE return_step < ? ORDER BY step LIMIT 1",
      timeline.end,
    );
    timeline.seek(call?.return_step ?? step);
    exits = call ? [timeline.view().pc] : [];
    timeline.seek(step);
    knownExits.set(trace.edition, exits);
  }
  return exits;
}

export function returnsTo({ arch }: Trace, call: TrapRow, pc: VirtualAddress): boolean {
  return pc > call.pc && pc <= call.pc + arch.frames.trapLength;
}

/** Whether a call returns into another program than the one that made it, as `exec` does. */
export function replacesProgram(trace: Trace, { pid, step, return_step }: TrapRow): boolean {
  if (pid === null || return_step === null) return false;
  return trace.processAt(pid, step)?.first_step !== trace.processAt(pid, return_step + 1)?.first_step;
}

/** For a CPU that is about to return from a trap. */
export function diversionAt({ trace, step }: Timeline, view: Inspector): Diversion | undefined {
  const call = trapEndingAt(trace, step);
  if (call?.name !== "syscall") return undefined;
  const resumption = trace.arch.frames.resumptionAt(view);
  if (!resumption || returnsTo(trace, call, resumption.pc) || replacesProgram(trace, call)) return undefined;
  const { pc, stackPointer } = resumption;
  return { call, pc, stackPointer, startsFunction: trace.symbols.programIn(view)?.debug.functionAt(pc)?.entry === pc };
}

/**
 * Whether a diversion leaves for good the call that was awaited from step `since` and returns with the stack at `top`.
 * A handler that starts and ends within that call does not.
 */
export function abandons(trace: Trace, diversion: Diversion, top: VirtualAddress, since: Step): boolean {
  const { call, pc, stackPointer, startsFunction } = diversion;
  // On a stack of its own, a handler may lie above the code that it interrupts.
  if (call.step <= since || (stackPointer >= top && !startsFunction)) return true;
  const { traps, registers, frames } = trace.arch;
  const column = traps.savedRegisters.find(({ dwarf }) => dwarf === registers.stackPointer)?.column;
  const interrupted = trace.get<{ step: Step }>(
    `SELECT step FROM traps WHERE step < ? AND pid IS ? AND ${column} = ? AND pc BETWEEN ? AND ? ORDER BY step DESC LIMIT 1`,
    ...[call.step, call.pid, stackPointer, pc - frames.trapLength, pc],
  );
  return interrupted !== undefined && interrupted.step < since;
}
