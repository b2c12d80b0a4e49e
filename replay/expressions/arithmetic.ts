import { type PointerType, resolveType, type Type } from "../../debuginfo/index.js";
import { INT, LONG_LONG, longOf, UNSIGNED, UNSIGNED_LONG_LONG } from "./c-types.js";
import { ExpressionError } from "./errors.js";
import { bytesOfFloat, floatOfBytes } from "./floats.js";
import type { ArithmeticOperator, ComparisonOperator } from "./syntax.js";
import { typeName } from "./type-names.js";
import { integerOf, integerValue, isFloat, isInteger, isSigned, knownBytes, NOWHERE, type Value } from "./value.js";

/** C's operators and conversions on scalars. */

type Numeric = number | bigint;

const COMPARISONS: Readonly<Record<ComparisonOperator, (a: Numeric, b: Numeric) => boolean>> = {
  "==": (a, b) => a === b,
  "!=": (a, b) => a !== b,
  "<": (a, b) => a < b,
  ">": (a, b) => a > b,
  "<=": (a, b) => a <= b,
  ">=": (a, b) => a >= b,
};

const INTEGER_OPERATIONS: Readonly<Record<ArithmeticOperator, (a: bigint, b: bigint) => bigint>> = {
  "+": (a, b) => a + b,
  "-": (a, b) => a - b,
  "*": (a, b) => a * b,
  "/": (a, b) => a / b,
  "%": (a, b) => a % b,
  "&": (a, b) => a & b,
  "|": (a, b) => a | b,
  "^": (a, b) => a ^ b,
  "<<": (a, b) => a << b,
  ">>": (a, b) => a >> b,
};

const FLOAT_OPERATIONS: Readonly<Partial<Record<ArithmeticOperator, (a: number, b: number) => number>>> = {
  "+": (a, b) => a + b,
  "-": (a, b) => a - b,
  "*": (a, b) => a * b,
  "/": (a, b) => a / b,
};

export function pointerTypeOf({ type }: { type: Type }): PointerType | undefined {
  const resolved = resolveType(type);
  return resolved.kind === "pointer" ? resolved : undefined;
}

export function isScalar(type: Type): boolean {
  return isInteger(type) || isFloat(type) || resolveType(type).kind === "pointer";
}

export function numberOf(value: Value): Numeric {
  if (!isScalar(value.type)) throw new ExpressionError(`A value of type "${typeName(value.type)}" is not a number.`);
  return isFloat(value.type) ? floatOfBytes(knownBytes(value)) : integerOf(value);
}

export function truthOf(value: Value): boolean {
  return Number(numberOf(value)) !== 0;
}

export function booleanValue(truth: boolean): Value {
  return integerValue(Number(truth), INT);
}

function scalarValue(number: Numeric, type: Type): Value {
  if (isFloat(type)) return { type, place: NOWHERE, bytes: bytesOfFloat(Number(number), type.size) };
  const resolved = resolveType(type);
  if (resolved.kind === "base" && resolved.encoding === "boolean")
    return integerValue(Number(Number(number) !== 0), type);
  if (typeof number === "bigint") return integerValue(number, type);
  if (!Number.isFinite(number)) throw new ExpressionError("The number has no integer value.");
  return integerValue(Math.trunc(number), type);
}

export function convert(value: Value, type: Type): Value {
  return scalarValue(numberOf(value), type);
}

/** The usual arithmetic conversions. With one operand, the integer promotions. */
function commonType(...operands: Value[]): Type {
  const types = operands.map(({ type }) => resolveType(type));
  const widest = (candidates: Type[]) => candidates.reduce((a, b) => (b.size > a.size ? b : a));
  if (types.some(isFloat)) return widest(types.filter(isFloat));
  const size = Math.max(INT.size, widest(types).size);
  const unsigned = types.some((type) => type.size === size && !isSigned(type));
  if (size > INT.size) return unsigned ? UNSIGNED_LONG_LONG : LONG_LONG;
  return unsigned ? UNSIGNED : INT;
}

export function unaryArithmetic(operator: "-" | "+" | "~", operand: Value): Value {
  const number = numberOf(operand);
  if (pointerTypeOf(operand) || (operator === "~" && typeof number === "number"))
    throw notApplicable(operator, operand);
  const result = operator === "-" ? -number : operator === "~" ? ~number : number;
  return scalarValue(result, commonType(operand));
}

export function isComparison(operator: string): operator is ComparisonOperator {
  return operator in COMPARISONS;
}

export function compare(operator: ComparisonOperator, left: Value, right: Value): Value {
  const type = commonType(left, right);
  return booleanValue(COMPARISONS[operator](numberOf(convert(left, type)), numberOf(convert(right, type))));
}

export function binaryArithmetic(operator: ArithmeticOperator, left: Value, right: Value): Value {
  if ((operator === "+" || operator === "-") && (pointerTypeOf(left) || pointerTypeOf(right))) {
    return pointerArithmetic(operator, left, right);
  }
  // C refuses `pointer & ~0xfff`. Here a pointer counts as unsigned, because kernel work is full of such masks.
  const isShift = operator === "<<" || operator === ">>";
  const type = isShift && !isFloat(right.type) ? commonType(left) : commonType(left, right);
  const a = numberOf(convert(left, type));
  const b = numberOf(isShift ? right : convert(right, type));
  if (typeof a === "number" || typeof b === "number") {
    const operation = FLOAT_OPERATIONS[operator];
    if (!operation) throw notApplicable(operator, isFloat(left.type) ? left : right);
    return scalarValue(operation(Number(a), Number(b)), type);
  }
  if (b === 0n && (operator === "/" || operator === "%")) throw new ExpressionError("Division by zero");
  if (isShift && (b < 0n || b >= 8 * type.size))
    throw new ExpressionError(`A value of type "${typeName(type)}" cannot be shifted by ${b}.`);
  return integerValue(INTEGER_OPERATIONS[operator](a, b), type);
}

/** As in GNU C, `void` and functions have the size 1. */
export function sizeInC(type: Type): number {
  const resolved = resolveType(type);
  if ("complete" in resolved && !resolved.complete)
    throw new ExpressionError(`The type "${typeName(type)}" is incomplete.`);
  return resolved.kind === "void" || resolved.kind === "function" ? 1 : type.size;
}

function pointerArithmetic(operator: "+" | "-", left: Value, right: Value): Value {
  const [leftPointer, rightPointer] = [pointerTypeOf(left), pointerTypeOf(right)];
  const stride = (pointer: PointerType) => BigInt(sizeInC(pointer.target) || 1);
  if (leftPointer && rightPointer && operator === "-") {
    if (stride(leftPointer) !== stride(rightPointer))
      throw new ExpressionError("The pointers point to types of different sizes.");
    const type = longOf(leftPointer.size);
    return integerValue(BigInt.asIntN(8 * type.size, integerOf(left) - integerOf(right)) / stride(leftPointer), type);
  }
  if (!leftPointer) {
    if (operator === "-") throw notApplicable(operator, right);
    return pointerArithmetic(operator, right, left);
  }
  if (!isInteger(right.type)) throw notApplicable(operator, right);
  return integerValue(INTEGER_OPERATIONS[operator](integerOf(left), integerOf(right) * stride(leftPointer)), left.type);
}

function notApplicable(operator: string, operand: Value): ExpressionError {
  return new ExpressionError(`"${operator}" cannot take a value of type "${typeName(operand.type)}" here.`);
}
