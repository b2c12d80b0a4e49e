import { fstatSync } from "node:fs";
import { storyText } from "../analyzer/story.js";
import { BadInput } from "../recorder/bad-input.js";
import type { Debugger, ExecuteOptions } from "../replay/debugger/index.js";
import { readCommands, splitCommands } from "./command-lines.js";
import { Interruption } from "./interruption.js";
import type { Moment } from "./moment-option.js";
import { type OpenSession, openSession } from "./open-session.js";
import { printLines } from "./print.js";
import { Progress } from "./progress.js";

/** What a shell reports for a command that SIGINT ended. */
const EXIT_INTERRUPTED = 130;
const QUIT = /^\s*(q|quit|exit)\s*$/;

export interface ReplayOptions {
  at?: Moment | undefined;
  commands?: readonly string[] | undefined;
  commandFile?: string | undefined;
  /** Whether commands that are piped to standard input are run, when no others are given. */
  readsInput?: boolean;
}

function isInputRedirected(): boolean {
  try {
    const input = fstatSync(0);
    return input.isFIFO() || input.isFile() || input.isSocket();
  } catch {
    return false;
  }
}

/** Undefined if there are none to run. */
async function commandsOf({ commands, commandFile, readsInput }: ReplayOptions): Promise<string[] | undefined> {
  if (commands || commandFile !== undefined)
    return [...splitCommands(commands ?? []), ...(commandFile === undefined ? [] : await readCommands(commandFile))];
  const piped = readsInput && isInputRedirected() ? await readCommands("-") : [];
  return piped.length > 0 ? piped : undefined;
}

async function runCommands(engine: Debugger, commands: string[], options: ExecuteOptions, progress: Progress): Promise<void> {
  for (const command of commands) {
    if (QUIT.test(command)) return;
    const { lines, error } = await engine.execute(command, options);
    progress.clear();
    printLines(lines.map(({ text }) => text));
    options.signal?.throwIfAborted();
    if (error !== undefined) throw new BadInput(`${command.trim()}: ${error}`);
  }
}

export async function runReplay(path: string, options: ReplayOptions): Promise<void> {
  const commands = await commandsOf(options);
  const progress = new Progress();
  const interruption = new Interruption();
  const { signal } = interruption;
  const waiting = { signal, onProgress: (text: string) => progress.update(text) };
  let session: OpenSession | undefined;
  try {
    session = await openSession(path, { at: options.at, ...waiting });
    if (commands) return await runCommands(session.debugger, commands, waiting, progress);
    const explanation = await session.explain(waiting);
    progress.clear();
    process.stdout.write(storyText(explanation, session.trace));
  } catch (error) {
    progress.clear();
    if (!signal.aborted) throw error;
    process.stderr.write("faultline: interrupted\n");
    process.exitCode = EXIT_INTERRUPTED;
  } finally {
    interruption.close();
    session?.close();
  }
}
