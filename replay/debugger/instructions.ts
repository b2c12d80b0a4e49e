/** Disassembling. */

import type { VirtualAddress } from "../../emulator/core/types.js";
import { UnreadableMemory } from "../expressions/index.js";
import { inertLine } from "../inert-text.js";
import { scopeOf } from "./scope.js";
import type { Session } from "./session.js";

export interface InstructionView {
  address: VirtualAddress;
  length: number;
  /** `sys_sbrk+12`, or empty. */
  symbol: string;
  text: string;
}

/** Up to `count` instructions in memory, from `start` until `end`. It throws only if the first cannot be read. */
export function disassembleRange(session: Session, start: number, end: number, count: number): InstructionView[] {
  const { view } = session.cursor;
  const scope = scopeOf(session);
  const { instructions } = scope.arch;
  const bits = instructions.bitsAt(view, start);
  const symbolOf = (running: number): string => {
    const address = scope.unaliased?.(running) ?? running;
    const symbol = scope.images.map((image) => image.symbolAt(address)).find(Boolean);
    return symbol ? inertLine(symbol.name + (address > symbol.address ? `+${address - symbol.address}` : "")) : "";
  };
  const lines: InstructionView[] = [];
  let previous = scope.readMemory(start - instructions.maxLength, instructions.maxLength) ?? new Uint8Array();
  for (let address = start; address < end && lines.length < count; ) {
    const bytes = scope.readMemory(address, instructions.maxLength) ?? view.codeAt(address);
    if (bytes.length === 0 && lines.length === 0) throw new UnreadableMemory(address);
    if (bytes.length === 0) break;
    const { length, text } = instructions.disassemble(bytes, address, bits);
    const decoded = instructions.decode(Buffer.concat([previous, bytes]), previous.length, bits);
    previous = bytes.subarray(0, length);
    const target = decoded && instructions.targetOf(decoded, address);
    const label = target === undefined ? "" : symbolOf(target);
    lines.push({ address, length, symbol: symbolOf(address), text: inertLine(label ? `${text} <${label}>` : text) });
    address += length;
  }
  return lines;
}
