import type { RegisterName, Registers } from "../../emulator/x86/inspector.js";
import { clamp } from "../numbers.js";
import type { Pane, Scene } from "../pane.js";
import { type Line, span } from "../text.js";

/** What matters most for paging comes first, so that it is in view on a small screen. */
const ORDER: RegisterName[] = [
  ...(["cr2", "cr3", "eip", "eflags", "esp", "ebp", "eax", "ebx", "ecx", "edx", "esi", "edi"] as const),
  ...(["cr0", "cr4", "cs", "ss", "ds", "es", "fs", "gs"] as const),
];
const CELL_WIDTH = 15;
/** The bits of EFLAGS, by number. */
const FLAGS = { CF: 0, PF: 2, AF: 4, ZF: 6, SF: 7, TF: 8, IF: 9, DF: 10, OF: 11 };

/** The registers of the selected CPU. A star marks those that the last move changed. */
export function registersPane({ debugger: engine }: Scene): Pane {
  let { step, cpu } = engine.position;
  let now = engine.registers;
  let before: Registers = now;

  const cell = (name: RegisterName): Line => {
    const digits = now[name].toString(16).padStart(8, "0");
    const label = span((name === "eflags" ? "efl" : name).padEnd(4), "muted");
    return now[name] === before[name] ? [label, digits, "   "] : [label, span(`${digits}*`, "changed"), "  "];
  };

  return {
    title: "Registers",
    shortTitle: "Regs",
    key: "r",
    area: "registers",
    observe() {
      if (engine.step === step && engine.position.cpu === cpu) return;
      ({ step, cpu } = engine.position);
      [before, now] = [now, engine.registers];
    },
    draw({ width }) {
      const columns = clamp(Math.floor((width + 2) / CELL_WIDTH), 2, 4);
      const lines = Array.from({ length: Math.ceil(ORDER.length / columns) }, (_, row) =>
        ORDER.slice(row * columns, (row + 1) * columns).flatMap(cell),
      );
      const flags = Object.entries(FLAGS).filter(([, bit]) => now.eflags & (1 << bit));
      const note = [span(flags.map(([name]) => name).join(" "), "muted")];
      return { note: flags.length > 0 ? note : [], rows: lines.map((line) => ({ line: line.slice(0, -1) })) };
    },
  };
}
