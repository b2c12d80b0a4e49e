import { STATUS_FS } from "../../emulator/riscv/cpu/registers.js";
import type { Advice } from "../advice.js";
import { asRiscvInstruction } from "./concrete.js";

export const advice: Advice = {
  flushing: "run sfence.vma",
  writablePage: "A program can write to a page only if its leaf entry has the valid, read, write and user bits.",
  missingInstructions: "For floating point, build with -march=rv64imac_zicsr_zifencei -mabi=lp64, or use integers.",
  whyRefused(view) {
    const instruction = view.instructionAt(view.pc);
    const isFloat = instruction !== undefined && asRiscvInstruction(instruction).name === "float";
    const isOff = ((view.register("sstatus") ?? 0n) & BigInt(STATUS_FS)) === 0n;
    return isFloat && isOff ? "floating point was never switched on: sstatus.FS is clear" : undefined;
  },
};
