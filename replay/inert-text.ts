/** Text from a guest, a trace or a user's file, made safe to print: a terminal shows it and obeys none of it. */

/** Control characters, and the format characters that reorder text or break lines. */
const ACTIVE = /[\p{Cc}\p{Bidi_Control}\u2028\u2029]/gu;

function visible(character: string): string {
  const code = character.charCodeAt(0);
  return code <= 0xff ? `\\x${code.toString(16).padStart(2, "0")}` : `\\u${code.toString(16).padStart(4, "0")}`;
}

export function inertLine(text: string): string {
  return text.replace(ACTIVE, visible);
}

/** As `inertLine`, but newlines and tabs stay. */
export function inertText(text: string): string {
  return text.replace(ACTIVE, (character) =>
    character === "\n" || character === "\t" ? character : visible(character),
  );
}

/** JSON that is safe to print. `JSON.stringify` leaves the control characters above ASCII's first 32 as they are. */
export function inertJson(value: unknown, indent?: number): string {
  return JSON.stringify(value, null, indent).replace(/[\u007f-\uffff]/g, (character) =>
    inertLine(character) === character ? character : `\\u${character.charCodeAt(0).toString(16).padStart(4, "0")}`,
  );
}
