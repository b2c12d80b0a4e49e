/** What `debuginfo/` has to be told about the i386. */
import type { ElfTarget } from "../../debuginfo/index.js";

const EM_386 = 3;

export const I386_ELF: ElfTarget = { machine: EM_386, addressBytes: 4 };
