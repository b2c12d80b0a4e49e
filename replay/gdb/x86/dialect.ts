import type { Dialect } from "../dialect.js";
import { withCallFrames } from "./call-frames.js";
import { encodeRegister, encodeRegisters, TARGET_DESCRIPTION } from "./registers.js";

export const I386_DIALECT: Dialect = {
  program: "gdb",
  description: TARGET_DESCRIPTION,
  encodeRegisters,
  encodeRegister,
  prepareKernel: withCallFrames,
};
