import type { Advice } from "../advice.js";

export const advice: Advice = {
  flushing: "reload CR3 or use invlpg on the page",
  writablePage:
    "A program can write to a page only if the present, writable and user bits are set, in both the directory and the table.",
  missingInstructions: "For SSE, build with -mno-sse -mno-mmx.",
};
