import { wrapped } from "../../arch/addresses.js";
import { nameOfNumber } from "../../arch/registers.js";
import {
  bytesOfInteger,
  type FrameTarget,
  type Location,
  type LocationPiece,
  resolveType,
  type Type,
  type Variable,
} from "../../debuginfo/index.js";
import { UNKNOWN_DATA } from "./c-types.js";
import { ExpressionError, UnreadableMemory } from "./errors.js";
import { registerView } from "./registers.js";
import type { MemoryRange, Scope } from "./scope.js";
import {
  checkedSize,
  extractBits,
  integerValue,
  type MissingReason,
  missingValue,
  NOWHERE,
  type Place,
  type Value,
} from "./value.js";

/** An object in memory that is not read yet. `&x` and `table[3].size` must not read all of `x` or `table`. */
export interface Reference {
  readonly type: Type;
  readonly place: Extract<Place, { kind: "memory" }>;
}

export type Operand = Value | Reference;

export function referenceTo(type: Type, address: number): Reference {
  return { type, place: { kind: "memory", address, length: type.size } };
}

/** Reads variables, registers and memory from a scope, and notes which memory it read. */
export class Storage {
  constructor(
    readonly scope: Scope,
    private readonly reads?: MemoryRange[],
  ) {}

  private read(address: number, length: number): Uint8Array | undefined {
    if (length === 0) return new Uint8Array();
    this.reads?.push({ address, length });
    // A copy, because the scope may hand out a view of memory that changes later.
    const bytes = this.scope.readMemory(address, length);
    return bytes && new Uint8Array(bytes);
  }

  load(operand: Operand): Value {
    if ("bytes" in operand) return operand;
    const { type, place } = operand;
    if (type === UNKNOWN_DATA)
      throw new ExpressionError("The symbol has no debug information: cast it to its type, or take its address.");
    if (resolveType(type).kind === "void")
      throw new ExpressionError("A void pointer points to no value: cast it first.");
    checkedSize(type);
    const bytes = this.read(place.address, place.length);
    if (!bytes) throw new UnreadableMemory(place.address);
    return { type, place, bytes: place.bits ? extractBits(bytes, place.bits, type) : bytes };
  }

  dollar(name: string): Value {
    const view = registerView(this.scope.arch, name);
    if (view) {
      const contents = this.scope.register(view.register);
      if (contents === undefined) return missingValue(view.type, "not saved");
      return {
        ...integerValue(contents >> BigInt(view.shift), view.type),
        place: { kind: "register", register: view.register },
      };
    }
    const value = this.scope.variable?.(name);
    if (value === undefined) throw new ExpressionError(`There is no register or variable "$${name}".`);
    return typeof value === "object" ? value : integerValue(value);
  }

  variable(variable: Variable): Operand {
    const { arch } = this.scope;
    const relative = arch.registers.based?.placeOf(variable.linkageName ?? "");
    if (!relative) return this.at(variable.locate(this.scope.pc ?? 0, this.frameTarget()), variable.type);
    const base = this.scope.segmentBase?.(relative.register);
    if (base === undefined)
      throw new ExpressionError(
        `"${variable.name}" is at ${variable.linkageName}, and that segment is not set up here.`,
      );
    return referenceTo(variable.type, wrapped(arch, base + relative.offset));
  }

  private frameTarget(): FrameTarget {
    const { scope } = this;
    const byName = (number: number, ask: (name: string) => bigint | undefined) => {
      const name = nameOfNumber(scope.arch.registers, number);
      return name === undefined ? undefined : ask(name);
    };
    return {
      register: (number) => byName(number, (name) => scope.register(name)),
      entryValue: (number) => byName(number, (name) => scope.entryValue?.(name)),
      readMemory: (address, length) => this.read(address, length),
      cfa: () => scope.cfa(),
    };
  }

  private at(location: Location, type: Type): Operand {
    if (location.kind === "memory") return referenceTo(type, location.address);
    if (location.kind === "pieces") return this.assemble(location.pieces, type);
    const value = this.assemble([{ location, bitSize: 8 * type.size, bitOffset: 0 }], type);
    const register = location.kind === "register" && nameOfNumber(this.scope.arch.registers, location.register);
    return register && !value.missing ? { ...value, place: { kind: "register", register } } : value;
  }

  /** Bits that no piece supplies stay missing. */
  private assemble(pieces: readonly LocationPiece[], type: Type): Value {
    const bytes = new Uint8Array(checkedSize(type));
    const mask = new Uint8Array(Math.max(bytes.length, 1)).fill(0xff);
    let start = 0;
    for (const { location, bitSize, bitOffset } of pieces) {
      const count = Math.min(bitSize, 8 * bytes.length - start);
      if (count <= 0) continue;
      const source = this.bytesAt(location, Math.floor(bitOffset / 8), Math.ceil(((bitOffset % 8) + count) / 8));
      for (let from = bitOffset % 8, to = start; to < start + count && from < 8 * source.length; from++, to++) {
        bytes[to >> 3] |= ((source[from >> 3] >> (from & 7)) & 1) << (to & 7);
        mask[to >> 3] &= ~(1 << (to & 7));
      }
      start += count;
    }
    const isSynthetic = pieces.every(({ location }) => location.kind === "synthetic-pointer");
    const reason: MissingReason = isSynthetic ? "synthetic pointer" : "optimized out";
    return { type, place: NOWHERE, bytes, missing: mask.some(Boolean) ? { mask, reason } : undefined };
  }

  /** As many of the bytes as are known. */
  private bytesAt(location: Location, offset: number, length: number): Uint8Array {
    switch (location.kind) {
      case "memory": {
        const address = wrapped(this.scope.arch, location.address + offset);
        const bytes = this.read(address, length);
        if (!bytes) throw new UnreadableMemory(address);
        return bytes;
      }
      case "register": {
        const contents = this.frameTarget().register(location.register);
        return contents === undefined
          ? new Uint8Array()
          : bytesOfInteger(contents, this.scope.arch.elf.addressBytes).subarray(offset);
      }
      case "value":
        return location.bytes.subarray(offset);
      case "unreadable":
        throw new UnreadableMemory(location.address);
      default:
        return new Uint8Array();
    }
  }
}
