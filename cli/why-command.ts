/** The debugger's `why`. It lies here because it needs the analyser. */
import { storyLines } from "../analyzer/story.js";
import type { Question } from "../analyzer/why/index.js";
import { BadInput } from "../base/bad-input.js";
import type { Step } from "../emulator/core/types.js";
import type { Command } from "../replay/debugger/command.js";
import { CommandError } from "../replay/debugger/errors.js";

function questionOf(argument: string, now: Step): Question {
  const step = /^@(\d+)$/.exec(argument)?.[1];
  if (step !== undefined) return { output: "", before: Number(step) };
  return { output: /^"(.*)"$/.exec(argument)?.[1] ?? argument, before: now };
}

export function whyCommand(): Command {
  return {
    name: "why",
    topic: "Time",
    usage: "[TEXT | @STEP]",
    help: "Say why a line of the console was printed.\nIt is the last one before the cursor, or before STEP, or the last that holds TEXT. The cursor stays in place.",
    async run(argument, { timeline, trace, print, signal, onProgress }) {
      const question = questionOf(argument, timeline.step);
      const { explain } = await import("../analyzer/explain.js");
      const explanation = await explain(timeline, { ...question, signal, onProgress }).catch((error) => {
        throw error instanceof BadInput ? new CommandError(`Cannot say why: ${error.message}.`) : error;
      });
      for (const { text, step, style } of storyLines(explanation, trace)) if (style !== "hint") print(text, step);
    },
  };
}
