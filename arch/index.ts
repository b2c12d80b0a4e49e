import { describeForeignFile } from "../debuginfo/index.js";
import type { Architecture } from "./architecture.js";
import { RISCV64 } from "./riscv/architecture.js";
import { I386 } from "./x86/architecture.js";

export const ARCHITECTURES: readonly Architecture[] = [I386, RISCV64];

/** A guest or a trace that names none is for the first. */
export function architectureNamed(name: string | undefined): Architecture {
  const found =
    name === undefined ? ARCHITECTURES[0] : ARCHITECTURES.find((architecture) => architecture.name === name);
  if (!found) throw new RangeError(`there is no architecture "${name}"`);
  return found;
}

/** The one that an ELF file is for, damaged or not. A file that suits none is judged by the first. */
export function architectureOfFile(bytes: Uint8Array): Architecture {
  const damage = describeForeignFile(bytes);
  return ARCHITECTURES.find(({ elf }) => describeForeignFile(bytes, elf) === damage) ?? ARCHITECTURES[0];
}
