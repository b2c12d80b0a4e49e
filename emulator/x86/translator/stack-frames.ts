/**
 * Follows ESP and EBP through a translation as constant distances from their values at its entry. Most accesses are to
 * the stack, and those at a known distance need no check of their own: one at the entry covers them all.
 */
import { IMMEDIATE, type Instruction, NO_REGISTER, type Operand, REGISTER } from "../cpu/instruction.js";
import { EBP, ESP } from "../cpu/registers.js";
import { READS_ONLY } from "../cpu/table.js";
import type { X86Node } from "./blocks.js";

/** The value that ESP or EBP had at the entry, plus a constant. */
export interface StackPlace {
  readonly root: typeof ESP | typeof EBP;
  readonly offset: number;
}

export interface StackState {
  readonly esp: StackPlace | undefined;
  readonly ebp: StackPlace | undefined;
  /** Where known values of EBP were pushed. A stray store could change one, so the code checks what it pops. */
  readonly saved: readonly { at: StackPlace; ebp: StackPlace }[];
}

export const UNKNOWN_STACK: StackState = { esp: undefined, ebp: undefined, saved: [] };
export const STACK_AT_ENTRY: StackState = { esp: { root: ESP, offset: 0 }, ebp: { root: EBP, offset: 0 }, saved: [] };

function same(first: StackPlace | undefined, second: StackPlace | undefined): boolean {
  return first?.root === second?.root && first?.offset === second?.offset;
}

export function placeOf(state: StackState, register: number, displacement: number): StackPlace | undefined {
  const base = register === ESP ? state.esp : register === EBP ? state.ebp : undefined;
  return base && { root: base.root, offset: base.offset + displacement };
}

/** What EBP should become when it is popped from where `register` points. */
export function savedFramePointer(state: StackState, register: number): StackPlace | undefined {
  const place = placeOf(state, register, 0);
  return state.saved.find(({ at }) => same(at, place))?.ebp;
}

function assigned(state: StackState, { name, a, b }: Instruction): StackPlace | undefined {
  if (a.width !== 4) return undefined;
  if (name === "mov" && b.kind === REGISTER && b.width === 4) return placeOf(state, b.register, 0);
  if (name === "lea" && b.index === NO_REGISTER) return placeOf(state, b.register, b.value);
  if ((name !== "add" && name !== "sub") || b.kind !== IMMEDIATE) return undefined;
  return placeOf(state, a.register, name === "add" ? b.value : -b.value);
}

function withRegister(state: StackState, { kind, register }: Operand, place: StackPlace | undefined): StackState {
  if (kind !== REGISTER) return state;
  return register === ESP ? { ...state, esp: place } : register === EBP ? { ...state, ebp: place } : state;
}

export function stackAfter(state: StackState, instruction: Instruction): StackState {
  const { name, a, b } = instruction;
  const isEbp = a.kind === REGISTER && a.register === EBP;
  if (name === "leave" || (name === "pop" && isEbp)) {
    const from = name === "leave" ? EBP : ESP;
    const saved = state.saved.filter(({ at }) => !same(at, placeOf(state, from, 0)));
    return { esp: placeOf(state, from, 4), ebp: savedFramePointer(state, from), saved };
  }
  if (name === "push" || name === "pushf" || name === "call") {
    const { ebp, saved } = state;
    const esp = placeOf(state, ESP, -4);
    const others = saved.filter(({ at }) => !same(at, esp));
    return { esp, ebp, saved: name === "push" && isEbp && esp && ebp ? [...others, { at: esp, ebp }] : others };
  }
  if (name === "ret") return { ...state, esp: placeOf(state, ESP, 4 + a.value) };
  if (name === "pop") return withRegister({ ...state, esp: placeOf(state, ESP, 4) }, a, undefined);
  if (name === "xchg" || name === "xadd") return withRegister(withRegister(state, a, undefined), b, undefined);
  if (a.kind !== REGISTER || (a.register !== ESP && !isEbp) || READS_ONLY.includes(name)) return state;
  return withRegister(state, a, assigned(state, instruction));
}

/** What holds on both of two paths. It is `known` itself if nothing is lost. */
function meet(known: StackState, other: StackState): StackState {
  const esp = same(known.esp, other.esp) ? known.esp : undefined;
  const ebp = same(known.ebp, other.ebp) ? known.ebp : undefined;
  const saved = known.saved.filter(({ at, ebp }) =>
    other.saved.some((entry) => same(entry.at, at) && same(entry.ebp, ebp)),
  );
  return esp === known.esp && ebp === known.ebp && saved.length === known.saved.length ? known : { esp, ebp, saved };
}

/** The state at the start of each node. `nodes` is in reverse postorder. */
export function analyseStack(nodes: readonly X86Node[], atEntry: StackState): StackState[] {
  const states = [atEntry];
  for (let again = true; again; ) {
    again = false;
    for (const { order, block, count, successors } of nodes) {
      let state = states[order];
      for (let index = 0; index < count; index++) state = stackAfter(state, block.instructions[index]);
      for (const successor of successors.values()) {
        const known = states[successor.order];
        states[successor.order] = known ? meet(known, state) : state;
        again ||= successor.order <= order && states[successor.order] !== known;
      }
    }
  }
  return states;
}
