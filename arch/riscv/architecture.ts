import type { Architecture } from "../architecture.js";
import { RISCV64_ELF } from "./abi.js";
import { advice } from "./advice.js";
import { calls } from "./calls.js";
import { dataflow } from "./dataflow.js";
import { frames } from "./frames.js";
import { instructions } from "./instructions.js";
import { machines } from "./machines.js";
import { paging } from "./paging.js";
import { registers } from "./registers.js";
import { stackUse } from "./stack-use.js";
import { traps } from "./traps.js";

export const RISCV64: Architecture = {
  name: "riscv64",
  elf: RISCV64_ELF,
  machines,
  registers,
  paging,
  instructions,
  traps,
  frames,
  calls,
  dataflow,
  stackUse,
  advice,
};
