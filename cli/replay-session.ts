import { fstatSync } from "node:fs";
import { storedExplanation } from "../analyzer/finding-rows.js";
import { storyText } from "../analyzer/story.js";
import { BadInput } from "../base/bad-input.js";
import type { Debugger, ExecuteOptions } from "../replay/debugger/index.js";
import { readCommands, splitCommands } from "./command-lines.js";
import { Interruption } from "./interruption.js";
import type { Moment } from "./moment-option.js";
import { type OpenSession, openSession } from "./open-session.js";
import { printLines, printWarning } from "./print.js";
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

async function runCommands(
  engine: Debugger,
  commands: string[],
  options: ExecuteOptions,
  progress: Progress,
): Promise<void> {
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
  const hasTerminal = process.stdin.isTTY && process.stdout.isTTY;
  const progress = new Progress();
  const interruption = new Interruption();
  const { signal } = interruption;
  const waiting = { signal, onProgress: (text: string) => progress.update(text) };
  let session: OpenSession | undefined;
  try {
    // The story needs no cursor, so nothing is spent on placing one.
    session = await openSession(path, {
      at: commands || hasTerminal ? options.at : (options.at ?? "start"),
      ...waiting,
    });
    if (commands) {
      progress.clear();
      session.trace.warnings.forEach(printWarning);
      return await runCommands(session.debugger, commands, waiting, progress);
    }
    if (hasTerminal) {
      progress.clear();
      interruption.close();
      const { runTui } = await import("../tui/index.js");
      // Analysing a long run takes a while, so one that is opened at a given step is analysed only on request.
      const explanation = session.known ?? storedExplanation(session.trace);
      return await runTui({ debugger: session.debugger, explanation, analysed: () => session?.known });
    }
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
