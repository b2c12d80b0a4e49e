import { goTo, type Pane, type Row, type Scene } from "../pane.js";
import { type Line, span, wrap } from "../text.js";
import type { Style } from "../theme.js";

/** The reply to the latest typed command. */
export function outputPane(scene: Scene): Pane {
  let cached = { entry: scene.output, width: 0, rows: [] as Row[] };
  return {
    title: "Output",
    key: "p",
    area: "story",
    enter: "go there",
    draw({ width }) {
      const entry = scene.output;
      if (!entry) return { rows: [{ line: [span("Press : and type a command, such as help.", "muted")] }] };
      const rowsOf = (text: string, step: number | undefined, ...styles: Style[]): Row[] =>
        wrap(text, width - 2).map((part, index) => {
          const margin: Line = [step !== undefined && index === 0 ? span("› ", "accent") : "  "];
          return { line: [...margin, span(part, ...styles)], command: goTo(step), continues: index > 0 };
        });
      if (entry !== cached.entry || width !== cached.width) {
        const { lines, error } = entry.reply;
        const rows = [
          ...lines.flatMap(({ text, step }) => rowsOf(text, step)),
          ...(error ? rowsOf(error, undefined, "error") : []),
        ];
        cached = { entry, width, rows };
      }
      return { note: [span(entry.command, "accent")], rows: cached.rows, subject: entry };
    },
  };
}
