import type { Inspector } from "../../emulator/core/inspector.js";
import type { VirtualAddress } from "../../emulator/core/types.js";
import type { Platform } from "../platforms/platform.js";
import { cellOfWord } from "./row-buffer.js";

/** A wild address, such as one read from a poisoned page, is rounded in a `number`. Its register still has it whole. */
export function cellOfAddress(address: VirtualAddress, view: Inspector, platform: Platform): number | bigint {
  if (Number.isSafeInteger(address)) return address;
  const cells = platform.addressRegisters.map((name) => cellOfWord(view.register(name) ?? 0n));
  return cells.find((cell) => Number(cell) === address) ?? cellOfWord(BigInt(address));
}
