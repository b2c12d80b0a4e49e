import { wrapped } from "../../arch/addresses.js";
import type { Architecture } from "../../arch/architecture.js";
import { addressOfWord, arrayOf, memberNamed, resolveType, type Type, type Variable } from "../../debuginfo/index.js";
import {
  binaryArithmetic,
  booleanValue,
  compare,
  convert,
  isComparison,
  isScalar,
  pointerTypeOf,
  sizeInC,
  truthOf,
  unaryArithmetic,
} from "./arithmetic.js";
import { INT, pointerTo, UNKNOWN_DATA, wordTypes } from "./c-types.js";
import { ExpressionError, UnreadableMemory } from "./errors.js";
import { bind } from "./names.js";
import type { MemoryRange, Scope } from "./scope.js";
import { type Operand, referenceTo, Storage } from "./storage.js";
import type { BinaryOperator, Expression, NameNode, Node, UnaryOperator } from "./syntax.js";
import { typeName } from "./type-names.js";
import {
  bytesTouched,
  checkedSize,
  integerOf,
  integerValue,
  isInteger,
  memberOf,
  NOWHERE,
  type Place,
  partOf,
  placeOfPart,
  type Value,
} from "./value.js";

/** The memory that it reads, or tries to, is appended to `reads`. Like all that follow, it throws `ExpressionError`. */
export function evaluate(expression: Expression, scope: Scope, reads?: MemoryRange[]): Value {
  const storage = new Storage(scope, reads);
  return storage.load(new Evaluator(storage).operand(expression.root));
}

/** As `if` would test it. */
export function evaluateCondition(expression: Expression, scope: Scope, reads?: MemoryRange[]): boolean {
  return truthOf(new Evaluator(new Storage(scope, reads)).scalar(expression.root));
}

/** As `x` and `break *` take it: a number or a pointer, or where an array, function or bare symbol starts. */
export function evaluateAddress(expression: Expression, scope: Scope): number {
  const evaluator = new Evaluator(new Storage(scope));
  const operand = evaluator.operand(expression.root);
  return addressIn(scope.arch, isScalar(operand.type) ? evaluator.decay(operand) : addressOf(scope.arch, operand));
}

/** Where the value lives, without reading it, so that `watch -l` works on a page that is not mapped yet. */
export function evaluatePlace(expression: Expression, scope: Scope): { type: Type; place: Place } {
  const { type, place } = new Evaluator(new Storage(scope)).operand(expression.root);
  return { type, place };
}

/** The type of an expression, or the type that it names. Like `sizeof`, it follows no pointer. */
export function evaluateType(expression: Expression, scope: Scope): Type {
  return new Evaluator(new Storage(scope)).typeOf(expression.root);
}

/** What `whatis` prints. Given the name of a typedef, it unrolls one level. */
export function whatIs(expression: Expression, scope: Scope): string {
  const type = evaluateType(expression, scope);
  return typeName(expression.root.kind === "type" && type.kind === "typedef" ? type.target : type);
}

/** The value of one of `DebugImage.variablesAt`, for `info locals`. */
export function readVariable(variable: Variable, scope: Scope): Value {
  const storage = new Storage(scope);
  return storage.load(storage.variable(variable));
}

/** A word that no `number` holds exactly is far from any valid address, and is refused while it has all its digits. */
function addressIn(arch: Architecture, value: Value): number {
  const word = integerOf(convert(value, wordTypes(arch).unsigned));
  const address = addressOfWord(word, arch.elf.addressBytes);
  if (!Number.isSafeInteger(address)) throw new UnreadableMemory(word);
  return address;
}

function addressOf(arch: Architecture, operand: Operand, target: Type = operand.type): Value {
  const { place } = operand;
  if (place.kind === "register")
    throw new ExpressionError(`The value is in register $${place.register}, so it has no address.`);
  if (place.kind === "nowhere") {
    const reason = "missing" in operand && operand.missing ? `is <${operand.missing.reason}>` : "is not in memory";
    throw new ExpressionError(`The value ${reason}, so it has no address.`);
  }
  if (place.bits) throw new ExpressionError("A bit field has no address.");
  return integerValue(place.address, pointerTo(arch, target));
}

class Evaluator {
  /** Set while only the type is wanted. Variables then stand at a made-up address, and every one holds 1. */
  private typesOnly = false;

  constructor(private readonly storage: Storage) {}

  private get arch(): Architecture {
    return this.storage.scope.arch;
  }

  typeOf(node: Node): Type {
    return node.kind === "type" ? node.type : this.withTypesOnly(true, () => this.operand(node).type);
  }

  private withTypesOnly<T>(typesOnly: boolean, compute: () => T): T {
    const before = this.typesOnly;
    this.typesOnly = typesOnly;
    const result = compute();
    this.typesOnly = before;
    return result;
  }

  operand(node: Node): Operand {
    switch (node.kind) {
      case "literal":
        return node.value;
      case "name":
        return this.name(node);
      case "dollar":
        return this.storage.dollar(node.name);
      case "type":
        throw new ExpressionError(`"${typeName(node.type)}" is a type, and has no value.`);
      case "unary":
        return this.unary(node.operator, node.operand);
      case "binary":
        return this.binary(node.operator, node.left, node.right);
      case "conditional":
        return this.operand(truthOf(this.scalar(node.condition)) ? node.ifTrue : node.ifFalse);
      case "member":
        return this.member(this.operand(node.operand), node.name);
      case "index":
        return this.element(this.operand(node.operand), this.scalar(node.index));
      case "cast":
        return this.cast(this.operand(node.operand), node.type);
      case "sizeof":
        return integerValue(sizeInC(this.typeOf(node.operand)), wordTypes(this.arch).unsigned);
    }
  }

  scalar(node: Node): Value {
    return this.decay(this.operand(node));
  }

  /** The value as an operator sees it: arrays and functions turn into pointers. */
  decay(operand: Operand): Value {
    const type = resolveType(operand.type);
    if (type.kind === "array") return addressOf(this.arch, operand, type.element);
    if (type.kind === "function") return addressOf(this.arch, operand);
    const isUnknown = !("bytes" in operand) || operand.missing;
    return this.typesOnly && isUnknown && isScalar(type)
      ? convert(integerValue(1), operand.type)
      : this.storage.load(operand);
  }

  private name(node: NameNode): Operand {
    const binding = bind(node, this.storage.scope);
    if (binding.kind === "constant") return binding.value;
    if (binding.kind === "address") return referenceTo(binding.type, binding.address);
    return this.typesOnly ? referenceTo(binding.variable.type, 0) : this.storage.variable(binding.variable);
  }

  private unary(operator: UnaryOperator, node: Node): Operand {
    if (operator === "&") return addressOf(this.arch, this.operand(node));
    if (operator === "*") return this.dereference(this.operand(node));
    const value = this.scalar(node);
    return operator === "!" ? booleanValue(!truthOf(value)) : unaryArithmetic(operator, value);
  }

  private dereference(operand: Operand): Operand {
    if (resolveType(operand.type).kind === "array") return this.element(operand, integerValue(0));
    const value = this.decay(operand);
    // As in gdb, an integer is taken for the address of an `int`.
    const target = isInteger(value.type) ? INT : pointerTypeOf(value)?.target;
    if (!target) throw new ExpressionError(`A value of type "${typeName(value.type)}" is no pointer.`);
    return referenceTo(target, addressIn(this.arch, value));
  }

  private binary(operator: BinaryOperator, left: Node, right: Node): Operand {
    switch (operator) {
      case "&&":
        return booleanValue(truthOf(this.scalar(left)) && truthOf(this.scalar(right)));
      case "||":
        return booleanValue(truthOf(this.scalar(left)) || truthOf(this.scalar(right)));
      case ",":
        this.operand(left);
        return this.operand(right);
      case "@":
        // The count is part of the type, so it is needed even where only types are.
        return this.repeat(
          this.operand(left),
          this.withTypesOnly(false, () => this.scalar(right)),
        );
      default: {
        const [a, b] = [this.scalar(left), this.scalar(right)];
        if (isComparison(operator)) return compare(operator, a, b);
        // Made-up operands must not cause a division by zero, or a shift out of range.
        const mayFail = this.typesOnly && ["/", "%", "<<", ">>"].includes(operator);
        return binaryArithmetic(operator, a, mayFail && isInteger(b.type) ? integerValue(1, b.type) : b);
      }
    }
  }

  private repeat(first: Operand, count: Value): Operand {
    if (!isInteger(count.type) || integerOf(count) <= 0n)
      throw new ExpressionError('The count after "@" must be a positive integer.');
    const type = arrayOf(first.type, Number(integerOf(count)));
    checkedSize(type);
    return referenceTo(type, addressIn(this.arch, addressOf(this.arch, first)));
  }

  /** As in gdb, `.` and `->` both follow a pointer if there is one. */
  private member(operand: Operand, name: string): Operand {
    const { kind } = resolveType(operand.type);
    const whole = kind === "pointer" || kind === "array" ? this.dereference(operand) : operand;
    const record = resolveType(whole.type);
    if (record.kind !== "struct" && record.kind !== "union") {
      throw new ExpressionError(`A value of type "${typeName(operand.type)}" has no members.`);
    }
    sizeInC(whole.type);
    const member = memberNamed(record, name);
    if (!member) throw new ExpressionError(`There is no member named ${name} in "${typeName(whole.type)}".`);
    if ("bytes" in whole) return memberOf(whole, member);
    const place = placeOfPart(whole.place, member.offset, bytesTouched(member), member.bits);
    const address = wrapped(this.arch, whole.place.address + member.offset);
    return { type: member.type, place: { ...(place as typeof whole.place), address } };
  }

  private element(operand: Operand, index: Value): Operand {
    const array = resolveType(operand.type);
    if (array.kind === "array" && "bytes" in operand && operand.place.kind !== "memory" && isInteger(index.type)) {
      return partOf(operand, array.element, Number(integerOf(index)) * array.element.size);
    }
    const base = this.decay(operand);
    if (!pointerTypeOf(base) && !pointerTypeOf(index))
      throw new ExpressionError(`A value of type "${typeName(operand.type)}" cannot be indexed.`);
    return this.dereference(binaryArithmetic("+", base, index));
  }

  private cast(operand: Operand, type: Type): Operand {
    if (resolveType(type).kind === "void") return { type, place: NOWHERE, bytes: new Uint8Array() };
    if (isScalar(type) && operand.type !== UNKNOWN_DATA) return convert(this.decay(operand), type);
    // Anything else looks at the same bytes in another way: `(char[4]) word`, `(struct segdesc) gdt[1]`.
    if (operand.place.kind === "memory" && !operand.place.bits) return referenceTo(type, operand.place.address);
    const value = this.storage.load(operand);
    if (value.type.size !== type.size)
      throw new ExpressionError(`"${typeName(value.type)}" cannot be cast to "${typeName(type)}".`);
    return { ...value, type };
  }
}
