import { hex } from "../../base/numbers.js";

/** An expression that cannot be parsed or evaluated. The message is for the user, and holds no control character. */
export class ExpressionError extends Error {
  override readonly name: string = "ExpressionError";

  constructor(message: string) {
    super(escapeControls(message));
  }
}

export class UnreadableMemory extends ExpressionError {
  override readonly name = "UnreadableMemory";

  constructor(readonly address: number | bigint) {
    super(`Cannot access memory at address ${hex(address)}`);
  }
}

/** Names come from the guest's debug information, so they are no more to be trusted than its memory. */
export function escapeControls(text: string): string {
  return text.replace(/[\p{Cc}\p{Cf}\p{Zl}\p{Zp}]/gu, (character) =>
    Array.from(new TextEncoder().encode(character), octalEscape).join(""),
  );
}

export function octalEscape(byte: number): string {
  return `\\${byte.toString(8).padStart(3, "0")}`;
}
