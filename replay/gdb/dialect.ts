import type { DebugImage } from "../../debuginfo/index.js";
import type { Inspector } from "../../emulator/core/inspector.js";
import type { Image } from "../../recorder/kernel/symbols.js";

/** A client that has not read the target description, such as a gdb without XML support, numbers registers its own way. */
export type Layout = "described" | "built-in";

/** What gdb has to be told about one architecture. */
export interface Dialect {
  /** The gdb that knows it, as Debian names it. */
  program: string;
  /** `target.xml` */
  description: string;
  /** The registers of the `g` packet in little-endian hex, by gdb's register number. */
  encodeRegisters(view: Inspector, layout: Layout): string[];
  /** One register, which is all `x` if the client expects it and this CPU lacks it. */
  encodeRegister(view: Inspector, layout: Layout, number: number): string | undefined;
  /** The kernel's file with whatever gdb needs added, if it needs anything. */
  prepareKernel?(image: DebugImage): Uint8Array;
  /** A symbol file for the kernel's code at its aliases, if it has any. */
  aliasSymbols?(kernel: Image): Uint8Array | undefined;
}
