import type { Semantics } from "../hart.js";
import type { Operation } from "../instruction.js";
import { accessSemantics } from "./accesses.js";
import { arithmeticSemantics } from "./arithmetic.js";
import { controlSemantics } from "./control.js";
import { systemSemantics } from "./system.js";

let table: Record<Operation, Semantics> | undefined;

/** It may write register 0, which the interpreter clears afterwards. */
export function semanticsOf(name: Operation): Semantics {
  table ??= { ...arithmeticSemantics(), ...controlSemantics(), ...accessSemantics(), ...systemSemantics() };
  return table[name];
}
