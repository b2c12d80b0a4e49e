import type { Architecture } from "../../arch/architecture.js";
import { hex } from "../../base/numbers.js";
import type { Frame } from "../../replay/backtrace.js";
import { describeTrap } from "../../replay/debugger/index.js";
import { goTo, type Pane, type Row, type Scene } from "../pane.js";
import { span, spread } from "../text.js";

const MAX_WIDTH = 48;

function trapRow(arch: Architecture, { trap, mode, image }: Frame): Row[] {
  if (!trap) return [];
  const from = mode === "user" ? (image?.name ?? "user code") : "the kernel";
  const style = trap.source === "exception" ? "fault" : "syscall";
  return [
    { line: [span(`  ↑ ${describeTrap(arch, trap)}`, style), span(` in ${from}`, "muted")], command: goTo(trap.step) },
  ];
}

/** The backtrace, through trap frames. Enter selects a frame, or goes to the moment of a trap. */
export function stackPane({ debugger: engine }: Scene): Pane {
  return {
    title: "Stack",
    key: "a",
    area: "stack",
    enter: "select",
    draw({ width }) {
      const selected = engine.position.frame;
      const rows = engine.frames.flatMap((frame, index): Row[] => {
        const name = frame.function ?? "??";
        const place = frame.file === undefined ? hex(frame.pc) : `${frame.file.split("/").at(-1)}:${frame.line}`;
        const left = index === selected ? [span("▶ ", "key"), span(name, "strong")] : ["  ", name];
        const inlined = frame.inlined ? [span(" inlined", "muted")] : [];
        const line = spread([...left, ...inlined], [span(place, "muted")], Math.min(width, MAX_WIDTH));
        return [...trapRow(engine.trace.arch, frame), { line, command: `frame ${index}` }];
      });
      return { rows, anchor: rows.findIndex(({ command }) => command === `frame ${selected}`) };
    },
  };
}
