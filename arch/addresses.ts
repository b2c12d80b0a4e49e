/** Addresses at an architecture's width. */
import { addressOfWord, wrapAddress } from "../debuginfo/index.js";
import type { Inspector, Mode } from "../emulator/core/inspector.js";
import type { PhysicalAddress, VirtualAddress } from "../emulator/core/types.js";
import type { Architecture } from "./architecture.js";

type Width = Pick<Architecture, "elf">;

/** The address that a register or a pointer holds. */
export function addressIn({ elf }: Width, word: bigint): VirtualAddress {
  return addressOfWord(word, elf.addressBytes);
}

/** The address that a sum comes to. */
export function wrapped({ elf }: Width, sum: number): VirtualAddress {
  return wrapAddress(sum, elf.addressBytes);
}

/** No address is as large as this. */
export function addressLimit({ elf }: Width): number {
  return 2 ** (8 * elf.addressBytes);
}

/** The tables through which to read the memory of code in `mode`. Undefined where the CPU's own view of it will do. */
export function rootFor(view: Inspector, mode: Mode): PhysicalAddress | undefined {
  return mode === "user" && view.userRoot !== view.root ? view.userRoot : undefined;
}
