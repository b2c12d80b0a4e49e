import type { Advice } from "../advice.js";
import { disassemble } from "./disassembler.js";

const CR4_OSFXSR = 1n << 9n;

export const advice: Advice = {
  flushing: "reload CR3 or use invlpg on the page",
  writablePage:
    "A program can write to a page only if the present, writable and user bits are set, in both the directory and the table.",
  missingInstructions: "For SSE, build with -mno-sse -mno-mmx.",
  whyRefused(view) {
    const isSse = disassemble(view.codeAt(view.pc), view.pc, view.codeBits).text.includes("%xmm");
    const isEnabled = ((view.register("cr4") ?? 0n) & CR4_OSFXSR) !== 0n;
    return isSse && !isEnabled ? "SSE was never enabled: CR4.OSFXSR is clear" : undefined;
  },
};
