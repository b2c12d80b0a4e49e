import { addressLimit } from "../../arch/addresses.js";
import { spanOf } from "../../arch/paging.js";
import { hex } from "../../base/numbers.js";
import { integerOfBytes } from "../../debuginfo/index.js";
import { FollowedAddress } from "../followed-address.js";
import { clamp } from "../numbers.js";
import type { Pane, Row, Scene } from "../pane.js";
import { type Line, span } from "../text.js";

/** Memory as little-endian words and as text, from the stack pointer or from an expression. */
export function memoryPane({ debugger: engine }: Scene): Pane {
  const { arch } = engine.trace;
  const wordBytes = arch.elf.addressBytes;
  // The address and the gaps, and then for each word its digits, a mark, a space and its characters.
  const addressDigits = Math.min(2 * wordBytes, Math.ceil(Math.log2(spanOf(arch.paging, arch.paging.levels + 1)) / 4));
  const lowest = wordBytes > 4 ? Number.MIN_SAFE_INTEGER : 0;
  const [marginWidth, wordWidth] = [addressDigits + 2, 3 * wordBytes + 2];
  const address = new FollowedAddress(engine, `$${arch.registers.general[arch.registers.stackPointer]}`);
  let scrolled = 0;
  let rowBytes = wordBytes;
  let step = engine.step;
  /** The words that were on screen, by address: at the previous stop, and at this one. */
  let [before, now] = [new Map<number, bigint>(), new Map<number, bigint>()];

  const wordAt = (at: number, value: bigint, isChosen: boolean): Line => {
    const digits = value.toString(16).padStart(2 * wordBytes, "0");
    now.set(at, value);
    const isChanged = (before.get(at) ?? value) !== value;
    const word = isChanged ? span(`${digits}*`, "changed") : span(digits);
    return [isChosen ? span(word.text, ...word.styles, "mnemonic") : word, isChanged ? " " : "  "];
  };

  const rowAt = (start: number, chosen: number): Row => {
    const label = span(`${hex(start, addressDigits).slice(2)}  `, "muted");
    const bytes = engine.read(start, rowBytes);
    if (!bytes) return { line: [label, span("not mapped", "absent")] };
    const buffer = Buffer.from(bytes);
    const words = Array.from({ length: rowBytes / wordBytes }, (_, index) => index * wordBytes).flatMap((offset) =>
      wordAt(
        start + offset,
        integerOfBytes(bytes.subarray(offset, offset + wordBytes)),
        start + offset === chosen - (chosen % wordBytes),
      ),
    );
    return { line: [label, ...words, span(buffer.toString("latin1").replace(/[^ -~]/g, "·"), "muted")] };
  };

  return {
    title: "Memory",
    key: "y",
    area: "memory",
    question: {
      ...address.question,
      async submit(text, options) {
        await address.question.submit(text, options);
        scrolled = 0;
      },
    },
    scroll(rows) {
      scrolled = Number.isFinite(rows) ? scrolled + rows * rowBytes : 0;
    },
    draw({ width, height }) {
      if (engine.step !== step) [step, before, now] = [engine.step, now, new Map()];
      rowBytes = wordBytes * 2 ** clamp(Math.floor(Math.log2((width - marginWidth) / wordWidth)), 0, 3);
      const chosen = address.value;
      const first = clamp(chosen + scrolled, lowest, addressLimit(arch) - height * rowBytes);
      if (scrolled !== 0) scrolled = first - chosen;
      const start = Math.floor(first / rowBytes) * rowBytes;
      return {
        note: [span(address.expression, "accent"), address.expression === hex(chosen) ? "" : ` = ${hex(chosen)}`],
        rows: Array.from({ length: height }, (_, row) => rowAt(start + row * rowBytes, chosen)),
        anchor: 0,
      };
    },
  };
}
