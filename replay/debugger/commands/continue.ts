import { countOf } from "../arguments.js";
import type { Direction } from "../breakpoint.js";
import type { Command } from "../command.js";
import { endOfHistory, printInterruption, search } from "../search.js";

function runUntilStopped(direction: Direction): Command["run"] {
  return async (argument, context) => {
    for (let left = countOf(argument, context); ; left--) {
      const result = await search(context, { direction });
      if (result.kind !== "interrupted") return printInterruption(context, endOfHistory(direction));
      if (left === 1) return printInterruption(context, result);
      context.cursor.follow(result.cpu);
    }
  };
}

export const CONTINUE_COMMANDS: Command[] = [
  {
    name: "continue",
    aliases: ["c", "cont", "fg"],
    topic: "Running",
    usage: "[N]",
    help: "Run to the next breakpoint, watchpoint or catchpoint, or to the Nth.",
    run: runUntilStopped("forward"),
  },
  {
    name: "reverse-continue",
    aliases: ["rc"],
    topic: "Running",
    usage: "[N]",
    help: "Run back to the previous breakpoint, watchpoint or catchpoint, or to the Nth.",
    run: runUntilStopped("backward"),
  },
];
