/**
 * Recognises a loop that fills memory by what it does: each round stores one unchanging value just after the last, and
 * changes its variables by constants. So it finds `memset` however that was compiled, with its variables in registers or on the stack.
 */

import type { i32 } from "../../core/types.js";
import { type AccessWidth, type Branch, type Instruction, isOneOf, LOADS, STORES } from "../cpu/instruction.js";
import {
  carriedTo,
  constant,
  masked,
  narrowed,
  plus,
  shiftedLeft,
  shiftedRight,
  strideOf,
  sum,
  type Term,
  type Variable,
  valueOfVariable,
} from "./terms.js";

export const MAX_ROUND_INSTRUCTIONS = 24;

export interface Placed {
  /** The low word of its address. */
  address: i32;
  instruction: Instruction;
}

export interface FillLoop {
  /** From the instruction that follows the branch when the loop goes on, to that branch. */
  round: readonly Placed[];
  /** Where the branch goes otherwise. */
  exit: i32;
  variables: readonly Variable[];
  /** What a round leaves in each variable that it writes. */
  results: readonly { variable: Variable; term: Term }[];
  /** Those, the two of the test and the address, each once. */
  terms: readonly Term[];
  hasSlots: boolean;
  store: { pc: i32; address: Term; value: Term; width: AccessWidth };
  /** The loop goes on while this holds. `closing` is what a round adds to `right` less `left`. */
  test: { holds: "different" | "less" | "not less"; isSigned: boolean; left: Term; right: Term; closing: number };
}

const RELATIONS: Record<
  Branch,
  [taken: FillLoop["test"]["holds"] | undefined, notTaken: FillLoop["test"]["holds"] | undefined]
> = {
  beq: [undefined, "different"],
  bne: ["different", undefined],
  blt: ["less", "not less"],
  bltu: ["less", "not less"],
  bge: ["not less", "less"],
  bgeu: ["not less", "less"],
};

/** Runs one round on terms. */
class Round {
  readonly variables = new Map<string, Variable>();
  /** Those whose value from before the round is used. */
  readonly used = new Set<Variable>();
  readonly results = new Map<Variable, Term>();
  readonly stores: FillLoop["store"][] = [];

  constructor(private readonly assigned: ReadonlySet<number>) {}

  source(register: number): Term {
    return register === 0 ? constant(0) : this.read(this.variable(register));
  }

  /** False for an instruction that such a loop cannot have. */
  run({ address, instruction }: Placed): boolean {
    const { name, rd, rs1, rs2, immediate } = instruction;
    if (name === "jal") return true;
    if (isOneOf(STORES, name)) {
      const width = instruction.width as AccessWidth;
      const value = narrowed(this.source(rs2), width, true);
      if (this.assigned.has(rs1))
        this.stores.push({ pc: address, address: plus(this.source(rs1), immediate), value, width });
      else this.results.set(this.slot(instruction), value);
      return true;
    }
    const result = this.resultOf(instruction);
    if (result && rd !== 0) this.results.set(this.variable(rd), result);
    return result !== undefined;
  }

  private resultOf(instruction: Instruction): Term | undefined {
    const { name, rs1, rs2, immediate } = instruction;
    if (isOneOf(LOADS, name)) {
      if (this.assigned.has(rs1)) return undefined;
      return narrowed(this.read(this.slot(instruction)), instruction.width as AccessWidth, !name.endsWith("u"));
    }
    const first = this.source(rs1);
    switch (name) {
      case "lui":
      case "addi":
        return plus(first, immediate);
      case "add":
      case "sub":
        return sum(first, this.source(rs2), name === "add" ? 1 : -1);
      case "addiw":
        return narrowed(plus(first, immediate), 4, true);
      case "addw":
      case "subw":
        return narrowed(sum(first, this.source(rs2), name === "addw" ? 1 : -1), 4, true);
      case "slli":
        return shiftedLeft(first, immediate);
      case "slliw":
        return narrowed(shiftedLeft(first, immediate), 4, true);
      case "srli":
      case "srai":
        return shiftedRight(first, immediate);
      case "andi":
        return masked(first, immediate);
      default:
        return undefined;
    }
  }

  private read(variable: Variable): Term {
    const result = this.results.get(variable);
    if (!result) this.used.add(variable);
    return result ?? valueOfVariable(variable);
  }

  private slot({ rs1, immediate, width }: Instruction): Variable {
    return this.variable(rs1, { offset: immediate, width: width as AccessWidth });
  }

  private variable(register: number, slot?: Variable["slot"]): Variable {
    const key = `${register} ${slot?.offset} ${slot?.width}`;
    const variable = this.variables.get(key) ?? { register, slot, start: 0, stride: 0 };
    this.variables.set(key, variable);
    return variable;
  }
}

/** Slots have to be at distances from one register that keep them apart. */
function mayOverlap({ register, slot }: Variable, other: Variable): boolean {
  if (!slot || !other.slot || slot === other.slot) return false;
  return (
    register !== other.register ||
    (slot.offset < other.slot.offset + other.slot.width && other.slot.offset < slot.offset + slot.width)
  );
}

/** `path` is what runs from some instruction up to the first branch. Undefined unless that is a round of a fill. */
export function recogniseFill(path: readonly Placed[]): FillLoop | undefined {
  const { address, instruction: branch } = path[path.length - 1];
  const ways = [(address + branch.immediate) | 0, (address + branch.length) | 0];
  const goesOn = ways.indexOf(path[0].address);
  const holds = RELATIONS[branch.name as Branch][goesOn];
  if (!holds || !path.some(({ instruction }) => isOneOf(STORES, instruction.name))) return undefined;

  const round = new Round(new Set(path.map(({ instruction }) => instruction.rd).filter((register) => register !== 0)));
  if (!path.slice(0, -1).every((placed) => round.run(placed)) || round.stores.length !== 1) return undefined;
  const [left, right] = [round.source(branch.rs1), round.source(branch.rs2)];
  const variables = [...round.variables.values()];
  if (variables.some((variable) => variables.some((other) => mayOverlap(variable, other)))) return undefined;
  for (const [variable, term] of round.results) {
    const { factors, constant: stride } = term;
    if (!round.used.has(variable)) continue;
    if (factors.size !== 1 || factors.get(variable) !== 1 || !Number.isInteger(stride)) return undefined;
    variable.stride = stride;
    if (stride === 0) round.results.set(variable, carriedTo(variable, term));
  }

  const [store] = round.stores;
  const terms = [...new Set([left, right, store.address, ...round.results.values()])];
  if (!terms.every((term) => Number.isInteger(strideOf(term)))) return undefined;
  if (strideOf(store.address) !== store.width || strideOf(store.value) !== 0) return undefined;
  return {
    round: path,
    exit: ways[1 - goesOn],
    variables,
    results: [...round.results].map(([variable, term]) => ({ variable, term })),
    terms,
    hasSlots: variables.some(({ slot }) => slot),
    store,
    test: { holds, isSigned: !branch.name.endsWith("u"), left, right, closing: strideOf(right) - strideOf(left) },
  };
}
