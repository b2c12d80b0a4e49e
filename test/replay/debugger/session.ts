import { afterAll } from "vitest";
import { type OpenSession, openSession } from "../../../cli/open-session.js";

const opened: OpenSession[] = [];
afterAll(() => {
  for (const session of opened) session.close();
});

/** A fresh debugger on a recording. `run` returns what its commands print, and throws if one fails. */
export async function debug({ trace: path }, at?) {
  const session = await openSession(path, { at });
  const { debugger: engine, trace, timeline } = session;
  opened.push(session);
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
    trace,
    timeline,
    run,
    /** The text of the selected frame's line. */
    line: () => trace.source(engine.frame.file ?? "")?.[(engine.frame.line ?? 0) - 1]?.trim(),
    stack: () => engine.frames.map((frame) => frame.function),
    value: async (expression: string) => (await run(`print ${expression}`)).replace(/^\$\d+ = /, ""),
  };
}
