import { hex } from "../../base/numbers.js";
import type { Debugger, InstructionView } from "../../replay/debugger/index.js";
import { arrow, codeRow } from "../breakpoint-marks.js";
import { highlightInstruction } from "../highlight.js";
import type { Content, Pane, Row, Scene } from "../pane.js";
import { span } from "../text.js";

const OFFSET_WIDTH = 5;

/** Draws the selected frame's instructions. They are decoded again only when the step or the frame changes. */
export function disassemblyOf(engine: Debugger): () => Content {
  let cached: { position: unknown; instructions: InstructionView[] } | undefined;
  return () => {
    const { position, frame } = engine;
    if (cached?.position !== position) cached = { position, instructions: engine.disassembly() };
    const { instructions } = cached;
    if (instructions.length === 0)
      return { rows: [{ line: [span(`No code is mapped at ${hex(frame.pc)}.`, "muted")] }] };
    const current = instructions.findLastIndex(
      ({ address }) => (frame.image?.unaliased(address) ?? address) <= frame.lookupPc,
    );
    const rowAt = (index: number): Row | undefined => {
      if (!instructions[index]) return undefined;
      const { address, symbol, text } = instructions[index];
      const label = ` ${hex(address, 8).slice(2)} `;
      const isHere = (place: { address: number; image: unknown }): boolean =>
        place.address === address && (place.image ?? frame.image) === frame.image;
      return codeRow(engine, `*${hex(address)}`, isHere, [
        arrow(engine, index === current),
        index === current ? span(label, "key", "cursor") : span(label, "muted"),
        span((/\+\d+$/.exec(symbol)?.[0] ?? "").padEnd(OFFSET_WIDTH), "muted"),
        " ",
        ...highlightInstruction(text, engine.trace.arch.registers),
      ]);
    };
    return {
      note: frame.function ? [frame.function] : [],
      rows: { length: instructions.length, at: rowAt },
      anchor: Math.max(current, 0),
      subject: instructions[0].address,
    };
  };
}

export function disassemblyPane({ debugger: engine }: Scene): Pane {
  return {
    title: "Disassembly",
    shortTitle: "Disasm",
    key: "d",
    area: "code",
    enter: "breakpoint",
    draw: disassemblyOf(engine),
  };
}
