import { expect, it } from "vitest";
import { controlStringDefuser } from "../../../cli/qemu/control-strings.js";

it.each([
  ["\x1b[2J\x1b[31m£ é\r\n", "\x1b[2J\x1b[31m£ é\r\n"],
  ["\x1b]0;title\x07", "^[]0;title\x07"],
  ["\x1b\x1b]0;title", "^[^[]0;title"],
  ["\x1b\r]0;title", "^[\r]0;title"],
  ["\u009d0;title", "?0;title"],
])("shows %j on a terminal as %j, even if it comes byte by byte", (printed, shown) => {
  const defuse = controlStringDefuser();
  expect(Buffer.concat([...Buffer.from(printed)].map((byte) => defuse(Uint8Array.of(byte)))).toString()).toBe(shown);
});
