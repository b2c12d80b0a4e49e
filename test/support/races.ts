/** Variants of the lab kernel with a race that plain runs seldom or never show. */
import type { LabVariant } from "./lab.js";

function tallyBy(instruction: string): LabVariant {
  const addition = `asm volatile("${instruction} %1, %0" : "+m"(total) : "r"(args[0]) : "memory");`;
  return { base: "lost-update", edits: [["bugs/lost-update/tally.c", "total += args[0];", addition]] };
}

/** The counter is raised in one instruction, which only a split can make go wrong. */
export const ONE_INSTRUCTION = tallyBy("addl");
export const LOCKED_INSTRUCTION = tallyBy("lock addl");
