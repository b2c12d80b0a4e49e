import { afterAll } from "vitest";
import { landmarksOf, type OpenSession, openSession } from "../../../cli/open-session.js";
import type { RecordResult } from "../../../recorder/record.js";
import { Debugger } from "../../../replay/debugger/index.js";

const opened = new Map<string, OpenSession>();
afterAll(() => {
  for (const session of opened.values()) session.close();
});

/** A fresh debugger on a recording. `run` returns what its commands print, and throws if one fails. */
export async function debug({ trace: path }: RecordResult, at: "start" | "cause" | "access" = "access") {
  // Tests share a recording's machine, which has its code translated already.
  const session = opened.get(path) ?? (await openSession(path, { at: "start" }));
  opened.set(path, session);
  const { trace, timeline } = session;
  const engine = new Debugger(timeline, { landmarks: async () => landmarksOf(await session.explain()) });
  engine.startAt(at === "start" ? 0 : (landmarksOf(await session.explain())[at] as number));
  const run = async (...commands: string[]) => {
    const printed: string[] = [];
    for (const command of commands) {
      const { lines, error } = await engine.execute(command);
      if (error) throw new Error(`${command}: ${error}`);
      printed.push(...lines.map(({ text }) => text));
    }
    return printed.join("\n");
  };
  return {
    engine,
    /** The one with `explain` and `sql`. */
    wired: session.debugger,
    trace,
    timeline,
    run,
    /** The text of the selected frame's line. */
    line: () => trace.source(engine.frame.file ?? "")?.[(engine.frame.line ?? 0) - 1]?.trim(),
    stack: () => engine.frames.map((frame) => frame.function),
    value: async (expression: string) => (await run(`print ${expression}`)).replace(/^\$\d+ = /, ""),
  };
}
