import { nameOfRole } from "../../arch/registers.js";
import { clamp } from "../numbers.js";
import type { Pane, Scene } from "../pane.js";
import { type Line, span } from "../text.js";

/** After a value: its mark, and the space to the next. */
const GAP_WIDTH = 3;
const NARROW_DIGITS = 8;

/** The registers of the selected CPU. A star marks those that the last move changed. */
export function registersPane({ debugger: engine }: Scene): Pane {
  const { registers, elf } = engine.trace.arch;
  const order = registers.overview.registers;
  const labels = new Map(registers.all.map(({ name, shortName = name }) => [name, shortName]));
  const labelWidth = Math.max(...order.map((name) => labels.get(name)?.length ?? 0)) + 1;
  const digitCount = 2 * elf.addressBytes;
  let { step, cpu } = engine.position;
  let now = engine.registers;
  let before = now;

  const cell = (name: string): Line => {
    const digits = (now.get(name) ?? 0n).toString(16).padStart(digitCount, "0");
    const label = span((labels.get(name) ?? name).padEnd(labelWidth), "muted");
    return now.get(name) === before.get(name) ? [label, digits, "   "] : [label, span(`${digits}*`, "changed"), "  "];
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
      const columns = clamp(
        Math.floor((width + 2) / (labelWidth + digitCount + GAP_WIDTH)),
        digitCount > NARROW_DIGITS ? 1 : 2,
        4,
      );
      const lines = Array.from({ length: Math.ceil(order.length / columns) }, (_, row) =>
        order.slice(row * columns, (row + 1) * columns).flatMap(cell),
      );
      const status = now.get(nameOfRole(registers, "status")) ?? 0n;
      const flags = registers.overview.flags.filter((name) => (status >> BigInt(registers.flags.bits[name])) & 1n);
      const note = [span(flags.join(" "), "muted")];
      return { note: flags.length > 0 ? note : [], rows: lines.map((line) => ({ line: line.slice(0, -1) })) };
    },
  };
}
