import { arrow, codeRow } from "../breakpoint-marks.js";
import { highlightSource } from "../highlight.js";
import type { Pane, Row, Scene } from "../pane.js";
import { clip, type Line, span } from "../text.js";
import { disassemblyOf } from "./disassembly.js";

/** The selected frame's source file, or where the trace has none, its instructions. */
export function sourcePane({ debugger: engine }: Scene): Pane {
  const highlighted = new Map<string, Line[]>();
  const disassembly = disassemblyOf(engine);
  return {
    title: "Source",
    area: "code",
    enter: "breakpoint",
    draw({ width }) {
      const { file, line, function: name } = engine.frame;
      const text = file === undefined ? undefined : engine.trace.source(file);
      if (file === undefined || line === undefined || !text) {
        const missing = file === undefined ? "no line information" : `no source for ${file}:${line}`;
        return { ...disassembly(), note: [span(missing, "muted")] };
      }
      const lines = highlighted.get(file) ?? highlightSource(file, text, engine.trace.arch.registers);
      highlighted.set(file, lines);
      const digits = String(lines.length).length;
      const rowAt = (index: number): Row => {
        const number = index + 1;
        const label = `${String(number).padStart(digits + 1)} `;
        return codeRow(engine, `${file}:${number}`, (place) => place.file === file && place.line === number, [
          arrow(engine, number === line),
          number === line ? span(label, "key", "cursor") : span(label, "muted"),
          // Fitted apart from the margin, so that tab stops count from the start of the line.
          ...clip(lines[index] ?? [], width),
        ]);
      };
      return {
        note: [
          ...(engine.trace.isStale(file) ? [span("stale! ", "error")] : []),
          span(`${file.split("/").at(-1)}:${line}`, "accent"),
          ` ${name ?? ""}`,
        ],
        rows: { length: lines.length, at: rowAt },
        anchor: line - 1,
        subject: file,
      };
    },
  };
}
