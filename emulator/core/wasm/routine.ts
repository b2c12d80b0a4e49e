/** Hand-written WebAssembly as nested expressions, which read better than stack code. Everything is an i32. */
import { Code, instantiate, type Label, Op, type WasmFunction } from "./assembler.js";

/** Writes an expression or a statement. */
export type Piece = (code: Code) => unknown;
export type Value = Piece | number;
export type Statement = Piece | readonly Statement[];
export interface Variable extends Piece {
  readonly index: number;
}

function emit(code: Code, part: Value | Statement): Code {
  if (typeof part === "number") code.constant(part);
  else if (typeof part === "function") part(code);
  else for (const each of part) emit(code, each);
  return code;
}

/** The first `parameters` of the variables that `body` names are the parameters. It must not run off its end. */
export function routine(parameters: number, body: (...variables: Variable[]) => Statement): Code {
  const variables = Array.from({ length: body.length }, (_, index) =>
    Object.assign((code: Code) => code.get(index), { index }),
  );
  return emit(new Code(parameters, body.length - parameters), body(...variables))
    .unreachable()
    .end();
}

function operator(op: number): (first: Value, ...others: Value[]) => Piece {
  return (first, ...others) =>
    (code) => {
      emit(code, first);
      for (const other of others) emit(code, other).op(op);
    };
}

export const add = operator(Op.add);
export const subtract = operator(Op.sub);
export const multiply = operator(Op.mul);
export const and = operator(Op.and);
export const or = operator(Op.or);
export const xor = operator(Op.xor);
export const shiftLeft = operator(Op.shl);
export const shiftRight = operator(Op.shrU);
export const equal = operator(Op.eq);
export const differ = operator(Op.ne);
/** These three compare without sign. */
export const below = operator(Op.ltU);
export const above = operator(Op.gtU);
export const atLeast = operator(Op.geU);

export function not(value: Value): Piece {
  return (code) => emit(code, value).op(Op.eqz);
}

export function choose(condition: Value, ifTrue: Value, ifFalse: Value): Piece {
  return (code) => emit(emit(emit(code, ifTrue), ifFalse), condition).op(Op.select);
}

export function load(base: number, offset: Value = 0, width: 1 | 2 | 4 = 4): Piece {
  return (code) => emit(code, offset).load(base, width);
}

export function store(base: number, offset: Value, value: Value, width: 1 | 2 | 4 = 4): Piece {
  return (code) => emit(emit(code, offset), value).store(base, width);
}

/** By its index in `SharedMemory.words`. */
export function word(index: number): Piece {
  return load(index * 4);
}

export function setWord(index: number, value: Value): Piece {
  return store(index * 4, 0, value);
}

export function fillBytes(to: Value, byte: Value, length: Value): Piece {
  return (code) => emit(emit(emit(code, to), byte), length).fillMemory();
}

export function copyBytes(to: Value, from: Value, length: Value): Piece {
  return (code) => emit(emit(emit(code, to), from), length).copyMemory();
}

export function set(variable: Variable, value: Value): Piece {
  return (code) => emit(code, value).set(variable.index);
}

export function call(index: number, ...parameters: Value[]): Piece {
  return (code) => parameters.reduce(emit, code).call(index);
}

export function callFromTable(table: number, index: Value, ...parameters: Value[]): Piece {
  return (code) => emit(parameters.reduce(emit, code), index).callIndirect(table, parameters.length);
}

export function discard(value: Value): Piece {
  return (code) => emit(code, value).op(Op.drop);
}

/** Returns from the routine. */
export function give(value: Value): Piece {
  return (code) => emit(code, value).op(Op.return);
}

export function when(condition: Value, ...body: Statement[]): Piece {
  return (code) => emit(emit(code, condition).if(), body).end();
}

export function either(condition: Value, ifTrue: Statement, ifFalse: Statement): Piece {
  return (code) => emit(emit(emit(code, condition).if(), ifTrue).else(), ifFalse).end();
}

export function seldom(condition: Value, ...body: Statement[]): Piece {
  return (code) => emit(emit(code, condition).ifUnlikely(), body).end();
}

/** Runs `body` once, and again each time that it reaches the statement which it is given. */
export function loop(body: (again: Piece) => Statement): Piece {
  return (code) => {
    const start: Label = code.loop();
    emit(
      code,
      body(() => code.br(start)),
    ).end();
  };
}

/** Runs `body` with `counter` at `from`, `from + step` and so on, while it is below `to`. */
export function countUp(counter: Variable, from: Value, to: Value, step: Value, ...body: Statement[]): Piece {
  const rounds = loop((again) => when(below(counter, to), body, set(counter, add(counter, step)), again));
  return (code) => emit(code, [set(counter, from), rounds]);
}

/** Compiles routines that call nothing into one module. */
export function instantiateByName<Name extends string>(
  routines: Record<Name, () => Code>,
  memory: WebAssembly.Memory,
): Record<Name, WasmFunction> {
  const bodies = Object.values<() => Code>(routines).map((write) => write());
  const functions = instantiate(bodies, { memory, functions: [] });
  const named = Object.keys(routines).map((name, index) => [name, functions[index]]);
  return Object.fromEntries(named);
}

/** The address of an item in an array of words. */
export const wordAt = (base: Value, index: Value): Piece => add(base, shiftLeft(index, 2));
