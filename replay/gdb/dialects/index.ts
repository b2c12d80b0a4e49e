import type { Architecture } from "../../../arch/architecture.js";
import type { Dialect } from "../dialect.js";
import { RISCV64_DIALECT } from "../riscv/dialect.js";
import { I386_DIALECT } from "../x86/dialect.js";

/** By the name of the architecture. */
const DIALECTS: Readonly<Record<string, Dialect>> = { i386: I386_DIALECT, riscv64: RISCV64_DIALECT };

export function dialectOf({ name }: Architecture): Dialect {
  return DIALECTS[name];
}
