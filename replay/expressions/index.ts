export { pointerTo } from "./c-types.js";
export { ExpressionError, UnreadableMemory } from "./errors.js";
export {
  evaluate,
  evaluateAddress,
  evaluateCondition,
  evaluatePlace,
  evaluateType,
  readVariable,
  whatIs,
} from "./evaluator.js";
export { FORMAT_LETTERS, type FormatLetter, type FormatOptions, formatAddress, formatValue } from "./formatter.js";
export { parseExpression } from "./parser.js";
export type { MemoryRange, NameScope, Scope } from "./scope.js";
export { formatStringAt } from "./strings.js";
export type { Expression } from "./syntax.js";
export { describeType, typeName } from "./type-names.js";
export { integerOf, integerValue, type Place, sameContents, type Value } from "./value.js";
