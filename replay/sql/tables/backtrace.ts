import { backtrace as framesOf } from "../../backtrace.js";
import type { TableFunction } from "../definition.js";

export const backtrace: TableFunction = {
  name: "backtrace",
  parameters: ["step", "cpu?"],
  description: "the stack before a step, innermost frame first",
  columns: ["depth", "pc", "function", "file", "line", "mode", "image", "inlined"],
  rows(given, context) {
    const cpu = given.has(1) ? given.integer(1, 0, context.trace.settings.cpus - 1) : undefined;
    return framesOf(context.at(given.step(0)), cpu).map((frame, depth) => [
      depth,
      frame.pc,
      frame.function,
      frame.file,
      frame.line,
      frame.mode,
      frame.image?.name,
      frame.inlined,
    ]);
  },
};
