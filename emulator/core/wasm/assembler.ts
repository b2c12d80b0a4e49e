/** A small assembler for the WebAssembly that the translator needs. Every parameter and result is an i32. */

export const Op = {
  return: 0x0f,
  drop: 0x1a,
  select: 0x1b,
  eqz: 0x45,
  eq: 0x46,
  ne: 0x47,
  ltS: 0x48,
  ltU: 0x49,
  gtU: 0x4b,
  leS: 0x4c,
  leU: 0x4d,
  geU: 0x4f,
  clz: 0x67,
  ctz: 0x68,
  popcnt: 0x69,
  add: 0x6a,
  sub: 0x6b,
  mul: 0x6c,
  divS: 0x6d,
  divU: 0x6e,
  remS: 0x6f,
  remU: 0x70,
  and: 0x71,
  or: 0x72,
  xor: 0x73,
  shl: 0x74,
  shrS: 0x75,
  shrU: 0x76,
  rotl: 0x77,
  rotr: 0x78,
  eq64: 0x51,
  ne64: 0x52,
  ltS64: 0x53,
  ltU64: 0x54,
  geS64: 0x59,
  geU64: 0x5a,
  add64: 0x7c,
  sub64: 0x7d,
  mul64: 0x7e,
  divS64: 0x7f,
  divU64: 0x80,
  remS64: 0x81,
  remU64: 0x82,
  and64: 0x83,
  or64: 0x84,
  xor64: 0x85,
  shl64: 0x86,
  shrS64: 0x87,
  shrU64: 0x88,
  wrap64: 0xa7,
  extendS64: 0xac,
  extendU64: 0xad,
} as const;

const I32 = 0x7f;
const I64 = 0x7e;
const NO_RESULT = 0x40;
const FUNCTION_TYPE = 0x60;
const FUNCTION_REFERENCE = 0x70;
const LOADS = { 1: 0x2d, 2: 0x2f, 4: 0x28 };
const STORES = { 1: 0x3a, 2: 0x3b, 4: 0x36 };
const SIGNED_LOADS_64 = { 1: 0x30, 2: 0x32, 4: 0x34, 8: 0x29 };
const UNSIGNED_LOADS_64 = { 1: 0x31, 2: 0x33, 4: 0x35, 8: 0x29 };
const STORES_64 = { 1: 0x3c, 2: 0x3d, 4: 0x3e, 8: 0x37 };
const Control = {
  unreachable: 0,
  block: 2,
  loop: 3,
  if: 4,
  else: 5,
  end: 0x0b,
  br: 0x0c,
  brIf: 0x0d,
  call: 0x10,
  callIndirect: 0x11,
};
const Bulk = { prefix: 0xfc, copy: 10, fill: 11 };
const Variable = { get: 0x20, set: 0x21, tee: 0x22, constant: 0x41, constant64: 0x42 };
const Section = { custom: 0, types: 1, imports: 2, functions: 3, exports: 7, code: 10 };
const External = { function: 0, table: 1, memory: 2 };
const HEADER = [0x00, 0x61, 0x73, 0x6d, 1, 0, 0, 0];
/** Type n is that of a function with n parameters and one result. */
const TYPE_COUNT = 7;

/** A plain array, because one is made in no time and takes several bytes in one call. */
class Bytes {
  bytes: number[] = [];

  get length(): number {
    return this.bytes.length;
  }

  op(byte: number): this {
    this.bytes.push(byte);
    return this;
  }

  unsigned(value: number): this {
    const { bytes } = this;
    for (; value > 0x7f; value >>>= 7) bytes.push((value & 0x7f) | 0x80);
    bytes.push(value);
    return this;
  }

  name(text: string): this {
    this.unsigned(text.length);
    for (let index = 0; index < text.length; index++) this.op(text.charCodeAt(index));
    return this;
  }

  /** Appends each of `others` behind its length. */
  sized(...others: Bytes[]): this {
    this.bytes = this.bytes.concat(
      ...others.map(({ bytes }) => new Bytes().unsigned(bytes.length).bytes.concat(bytes)),
    );
    return this;
  }
}

/** The nesting depth of a block or loop, which a branch inside it can name. */
export type Label = number;

/** One function's body. The methods append an instruction each, and chain. */
export class Code extends Bytes {
  /** Offsets of the `if`s that are seldom entered. V8 then keeps their calls from costing the usual path its registers. */
  readonly unlikely: number[] = [];
  /** A bit for each local that it reads, and for each that it assigns. */
  reads = 0;
  assigns = 0;
  private depth = 0;
  private readonly start: number;

  /** The locals of 64 bits are numbered after the others. */
  constructor(
    readonly parameters: number,
    locals: number,
    locals64 = 0,
  ) {
    super();
    this.start = this.op(2).unsigned(locals).op(I32).unsigned(locals64).op(I64).length;
  }

  /** Appends the instructions of code that was written apart. */
  append(other: Code): this {
    for (const offset of other.unlikely) this.unlikely.push(this.length + offset - other.start);
    this.bytes = this.bytes.concat(other.bytes.slice(other.start));
    return this;
  }

  get(local: number): this {
    this.reads |= 1 << local;
    this.bytes.push(Variable.get, local);
    return this;
  }

  set(local: number): this {
    this.assigns |= 1 << local;
    this.bytes.push(Variable.set, local);
    return this;
  }

  tee(local: number): this {
    this.assigns |= 1 << local;
    this.bytes.push(Variable.tee, local);
    return this;
  }

  constant(value: number): this {
    const { bytes } = this;
    bytes.push(Variable.constant);
    for (value |= 0; value < -0x40 || value >= 0x40; value >>= 7) bytes.push((value & 0x7f) | 0x80);
    bytes.push(value & 0x7f);
    return this;
  }

  /** Takes any safe integer. */
  constant64(value: number): this {
    const { bytes } = this;
    bytes.push(Variable.constant64);
    for (; value < -0x40 || value >= 0x40; value = Math.floor(value / 0x80)) bytes.push((value & 0x7f) | 0x80);
    bytes.push(value & 0x7f);
    return this;
  }

  /** Applies a binary operator to the top of the stack and a constant. */
  with(operator: number, value: number): this {
    const changesNothing = value === 0 && (operator === Op.add || (operator >= Op.or && operator <= Op.rotr));
    return changesNothing ? this : this.constant(value).op(operator);
  }

  load(offset: number, width: 1 | 2 | 4 = 4): this {
    this.bytes.push(LOADS[width], 0);
    return this.unsigned(offset);
  }

  store(offset: number, width: 1 | 2 | 4 = 4): this {
    this.bytes.push(STORES[width], 0);
    return this.unsigned(offset);
  }

  /** Extends what it loads to 64 bits. */
  load64(offset: number, width: 1 | 2 | 4 | 8 = 8, isSigned = false): this {
    this.bytes.push((isSigned ? SIGNED_LOADS_64 : UNSIGNED_LOADS_64)[width], 0);
    return this.unsigned(offset);
  }

  store64(offset: number, width: 1 | 2 | 4 | 8 = 8): this {
    this.bytes.push(STORES_64[width], 0);
    return this.unsigned(offset);
  }

  loadWord(word: number): this {
    return this.constant(0).load(word * 4);
  }

  storeWord(word: number, local: number): this {
    return this.constant(0)
      .get(local)
      .store(word * 4);
  }

  fillMemory(): this {
    return this.op(Bulk.prefix).op(Bulk.fill).op(0);
  }

  copyMemory(): this {
    return this.op(Bulk.prefix).op(Bulk.copy).op(0).op(0);
  }

  call(index: number): this {
    return this.op(Control.call).op(index);
  }

  /** Calls the function of a table whose index is on the stack, above the parameters. */
  callIndirect(table: number, parameters: number): this {
    return this.op(Control.callIndirect).op(parameters).op(table);
  }

  /** Calls a function of the first table. */
  callShared({ index, parameters }: { index: number; parameters: number }): this {
    return this.constant(index).callIndirect(0, parameters);
  }

  block(): Label {
    return this.open(Control.block);
  }

  loop(): Label {
    return this.open(Control.loop);
  }

  if(): this {
    this.open(Control.if);
    return this;
  }

  ifUnlikely(): this {
    this.unlikely.push(this.length);
    return this.if();
  }

  else(): this {
    return this.op(Control.else);
  }

  end(): this {
    this.depth--;
    return this.op(Control.end);
  }

  unreachable(): this {
    return this.op(Control.unreachable);
  }

  br(label: Label): this {
    return this.op(Control.br).unsigned(this.depth - label);
  }

  brIf(label: Label): this {
    return this.op(Control.brIf).unsigned(this.depth - label);
  }

  private open(construct: number): Label {
    this.bytes.push(construct, NO_RESULT);
    return ++this.depth;
  }
}

export type WasmFunction = (...parameters: number[]) => number;

export interface Imports {
  memory: WebAssembly.Memory;
  tables?: readonly WebAssembly.Table[];
  /** They are numbered from 0 in this order. A function's `length` gives its type. */
  functions: readonly WasmFunction[];
}

function branchHints(bodies: readonly Code[], firstIndex: number): Bytes {
  const hints = new Bytes().name("metadata.code.branch_hint").unsigned(bodies.length);
  for (const [index, body] of bodies.entries()) {
    hints.unsigned(firstIndex + index).unsigned(body.unlikely.length);
    for (const offset of body.unlikely) hints.unsigned(offset).op(1).op(0);
  }
  return hints;
}

/** Compiles function bodies, each closed by its own `end`, into one module. */
export function instantiate(bodies: readonly Code[], { memory, tables = [], functions }: Imports): WasmFunction[] {
  const types = new Bytes().op(TYPE_COUNT);
  for (let parameters = 0; parameters < TYPE_COUNT; parameters++) {
    types.op(FUNCTION_TYPE).op(parameters);
    for (let index = 0; index < parameters; index++) types.op(I32);
    types.op(1).op(I32);
  }
  const imports = new Bytes().op(functions.length + tables.length + 1);
  imports.name("host").name("memory").op(External.memory).op(0).op(0);
  for (const index of tables.keys()) {
    imports.name("tables").name(String(index)).op(External.table).op(FUNCTION_REFERENCE).op(0).op(0);
  }
  for (const [index, imported] of functions.entries()) {
    imports.name("functions").name(String(index)).op(External.function).op(imported.length);
  }
  const declarations = new Bytes().unsigned(bodies.length);
  const exports = new Bytes().unsigned(bodies.length);
  const code = new Bytes().unsigned(bodies.length).sized(...bodies);
  for (const [index, body] of bodies.entries()) {
    declarations.op(body.parameters);
    exports
      .name(String(index))
      .op(External.function)
      .unsigned(functions.length + index);
  }
  const file = new Bytes();
  for (const byte of HEADER) file.op(byte);
  file.op(Section.types).sized(types).op(Section.imports).sized(imports);
  file.op(Section.functions).sized(declarations).op(Section.exports).sized(exports);
  file.op(Section.custom).sized(branchHints(bodies, functions.length)).op(Section.code).sized(code);

  const module = new WebAssembly.Module(new Uint8Array(file.bytes));
  const instance = new WebAssembly.Instance(module, {
    host: { memory },
    tables: Object.fromEntries(tables.entries()),
    functions: Object.fromEntries(functions.entries()),
  });
  return Object.values(instance.exports) as WasmFunction[];
}
