/** Rows with the columns of `instructions`, made by running steps under observation. */

import type { DecodedInstruction, Inspector } from "../../emulator/core/inspector.js";
import type { Machine } from "../../emulator/core/machine.js";
import type { MachineListener } from "../../emulator/core/machine-types.js";
import type { Step } from "../../emulator/core/types.js";
import { type Cell, columnsOf } from "../format/schema.js";
import type { KernelView } from "../kernel/kernel-view.js";
import type { Image, Symbols } from "../kernel/symbols.js";
import { platformOf } from "../platforms/index.js";
import { cellOfAddress } from "./exact-address.js";
import { trapName } from "./trap-log.js";

const [PC, BYTES, TEXT, FUNCTION, FILE, LINE] = ["pc", "bytes", "text", "function", "file", "line"].map((name) =>
  columnsOf("instructions").indexOf(name),
);
const MAX_REMEMBERED_TEXTS = 100_000;
const texts = new Map<string, string>();

/** An instruction is decoded from one string of bytes, wherever it is met. */
const hexes = new WeakMap<DecodedInstruction, string>();

function hexOf(instruction: DecodedInstruction, view: Inspector): string | null {
  let hex = hexes.get(instruction);
  if (hex === undefined) {
    const bytes = view.read(view.pc, instruction.length);
    if (!bytes) return null;
    hex = Buffer.from(bytes).toString("hex");
    hexes.set(instruction, hex);
  }
  return hex;
}

/**
 * Runs the machine to `to` and gives a row per step. Until `describeStep`, a row's text may hold only the code size, and its
 * function holds the index of the image in `Symbols.all`.
 */
export function observeSteps(machine: Machine, to: Step, kernel: KernelView, symbols: Symbols): Cell[][] {
  const rows: Cell[][] = [];
  const images: readonly (Image | undefined)[] = symbols.all;
  const platform = platformOf(symbols.arch);
  let program: { image: Image | undefined; cpu: number } | undefined;
  const listener: MachineListener = {
    trapped(trap) {
      const row = rows[rows.length - 1];
      program = undefined;
      if (row[BYTES] === null) row[TEXT] ??= `<${trapName(symbols.arch, trap, machine.inspect())} ${trap.vector}>`;
    },
  };
  machine.listeners.add(listener);
  machine.observe({
    beforeStep(instruction) {
      const view = machine.inspect();
      const { pc, mode, cpu } = view;
      if (mode === "user" && program?.cpu !== cpu) program = { image: symbols.programIn(view), cpu };
      const image = images.indexOf(mode === "user" ? program?.image : symbols.kernel);
      const hex = instruction ? hexOf(instruction, view) : null;
      rows.push([
        machine.step,
        cpu,
        kernel.currentPid(view) ?? null,
        mode,
        cellOfAddress(pc, view, platform),
        hex,
        hex && view.codeBits,
        image,
        null,
        null,
      ]);
    },
  });
  try {
    machine.run(to);
  } finally {
    machine.observe(undefined);
    machine.listeners.delete(listener);
  }
  return rows;
}

/** Gives the row that starts at `cells[at]` its function, file and line. */
export function addPlace(cells: Cell[], symbols: Symbols, at = 0): void {
  const place = symbols.all[cells[at + FUNCTION] as number]?.placeOf(Number(cells[at + PC]));
  cells[at + FUNCTION] = place?.function ?? null;
  cells[at + FILE] = place?.file ?? null;
  cells[at + LINE] = place?.line ?? null;
}

/** Completes the row that starts at `cells[at]`. It is apart from observing so that another thread can do it. */
export function describeStep(cells: Cell[], symbols: Symbols, at = 0): void {
  addPlace(cells, symbols, at);
  const pc = cells[at + PC] as number;
  const hex = cells[at + BYTES] as string;
  const bits = cells[at + TEXT];
  if (typeof bits !== "number") return;
  const key = `${bits} ${pc} ${hex}`;
  if (texts.size >= MAX_REMEMBERED_TEXTS) texts.clear();
  const text = texts.get(key) ?? symbols.arch.instructions.disassemble(Buffer.from(hex, "hex"), pc, bits).text;
  texts.set(key, text);
  cells[at + TEXT] = text;
}
