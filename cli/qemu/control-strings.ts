const ESCAPE = "\x1b";
/** The first byte in UTF-8 of the eight-bit controls. */
const CONTROL_LEAD = "\xc2";
/**
 * After each of the two, what begins a control string: that is how a terminal is told to set its title or the clipboard.
 * A terminal acts on other controls in the midst of an escape, and then goes on with it.
 */
const STRING_STARTS = new Map([
  [ESCAPE, /[\]PX^_k]|[^ -~]/],
  [CONTROL_LEAD, /[\x80-\x9f]/],
]);

/** Gives a filter for a stream of bytes. It shows control strings as text, and leaves colours and cursor movements alone. */
export function controlStringDefuser(): (bytes: Uint8Array) => Buffer {
  let held = "";
  return (bytes) => {
    let shown = "";
    for (const byte of Buffer.from(bytes).toString("latin1")) {
      const isString = STRING_STARTS.get(held)?.test(byte);
      if (isString) shown += held === ESCAPE ? "^[" : "?";
      else shown += held;
      const isDropped = isString && held === CONTROL_LEAD;
      held = STRING_STARTS.has(byte) ? byte : "";
      if (!held && !isDropped) shown += byte;
    }
    return Buffer.from(shown, "latin1");
  };
}
