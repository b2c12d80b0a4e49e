import { I386 } from "../../arch/x86/architecture.js";
import { ExpressionError, evaluate, formatValue, parseExpression } from "../../replay/expressions/index.js";

/** The scope of an image that is loaded but not running, like gdb's before `run`. */
export function staticScope(image, overrides = {}) {
  return {
    arch: I386,
    images: image ? [image] : [],
    register: () => undefined,
    cfa: () => undefined,
    readMemory: (address, length) => image?.elf.readInitialMemory(address, length),
    ...overrides,
  };
}

/** What `print` shows: the value, or the error. */
export function print(text, scope, format) {
  try {
    return formatValue(evaluate(parseExpression(text, scope), scope), scope, { format });
  } catch (error) {
    if (error instanceof ExpressionError) return error.message;
    throw error;
  }
}
