import type { Debugger } from "../debugger/index.js";
import type { Monitor } from "./stub.js";

/** gdb's `monitor`, as the debugger's command line. */
export function monitorOf(engine: Debugger): Monitor {
  return async (line, cpu, signal) => {
    if (engine.position.cpu !== cpu) await engine.execute(`cpu ${cpu}`);
    const { lines, error } = await engine.execute(line.trim() || "help", { signal });
    return [...lines.map(({ text }) => text), ...(error === undefined ? [] : [error])]
      .map((text) => `${text}\n`)
      .join("");
  };
}
