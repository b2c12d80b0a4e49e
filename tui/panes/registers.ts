import { nameOfRole } from "../../arch/registers.js";
import { clamp } from "../numbers.js";
import type { Pane, Scene } from "../pane.js";
import { type Line, span } from "../text.js";

/** After a value: its mark, and the space to the next. */
const GAP_WIDTH = 3;
/** A wider register is written without its leading zeros, and takes as many columns as it has ever needed. */
const NARROW_DIGITS = 8;
const WIDE_COLUMN = 17;
const MAX_COLUMNS = 4;

/** The registers of the selected CPU. A star marks those that the last move changed. */
export function registersPane({ debugger: engine }: Scene): Pane {
  const { registers, elf } = engine.trace.arch;
  const order = registers.overview.registers;
  const labels = new Map(registers.all.map(({ name, shortName = name }) => [name, shortName]));
  const isNarrow = 2 * elf.addressBytes <= NARROW_DIGITS;
  const labelWidth = Math.max(...order.map((name) => labels.get(name)?.length ?? 0)) + 1;
  const columnWidth = isNarrow ? labelWidth + NARROW_DIGITS + GAP_WIDTH : WIDE_COLUMN;
  const columnsTaken = new Map<string, number>();
  let { step, cpu } = engine.position;
  let now = engine.registers;
  let before = now;

  const cell = (name: string): { line: Line; columns: number } => {
    const digits = (now.get(name) ?? 0n).toString(16).padStart(isNarrow ? NARROW_DIGITS : 0, "0");
    const label = `${labels.get(name) ?? name} `.padEnd(isNarrow ? labelWidth : 4);
    const columns = Math.max(columnsTaken.get(name) ?? 1, Math.ceil((label.length + digits.length + 1) / columnWidth));
    columnsTaken.set(name, columns);
    const value = now.get(name) === before.get(name) ? span(digits) : span(`${digits}*`, "changed");
    const gap = " ".repeat(columns * columnWidth - label.length - value.text.length);
    return { line: [span(label, "muted"), value, gap], columns };
  };

  const rowsOf = (room: number): Line[] => {
    const rows: { line: Line; columns: number }[] = [];
    for (const { line, columns } of order.map(cell)) {
      const last = rows.at(-1);
      if (last && last.columns + columns <= room)
        rows.splice(-1, 1, { line: [...last.line, ...line], columns: last.columns + columns });
      else rows.push({ line, columns });
    }
    return rows.map(({ line }) => line);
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
      const lines = rowsOf(clamp(Math.floor((width + 2) / columnWidth), 2, MAX_COLUMNS));
      const status = now.get(nameOfRole(registers, "status")) ?? 0n;
      const flags = registers.overview.flags.filter((name) => (status >> BigInt(registers.flags.bits[name])) & 1n);
      const note = [span(flags.join(" "), "muted")];
      return { note: flags.length > 0 ? note : [], rows: lines.map((line) => ({ line: line.slice(0, -1) })) };
    },
  };
}
