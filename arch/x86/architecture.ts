import type { Architecture } from "../architecture.js";
import { I386_ELF } from "./abi.js";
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

export const I386: Architecture = {
  name: "i386",
  elf: I386_ELF,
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
