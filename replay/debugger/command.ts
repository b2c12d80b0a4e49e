/** What a debugger command is. To add one, write it in `commands/` and list it in `commands/index.ts`. */

import type { Architecture } from "../../arch/architecture.js";
import type { Step } from "../../emulator/core/types.js";
import { CommandError } from "./errors.js";
import type { ExecuteOptions } from "./reply.js";
import type { Session } from "./session.js";

export interface Context extends Session, ExecuteOptions {
  readonly commands: readonly Command[];
  /** Adds one line to the reply. */
  print(text: string, step?: Step): void;
}

export const TOPICS = ["Running", "Time", "Breakpoints", "Stack", "Data", "Source", "Kernel", "Other"] as const;

export interface Command {
  name: string;
  aliases?: readonly string[];
  topic: (typeof TOPICS)[number];
  /** What follows the name. A command without it takes no arguments. */
  usage?: string;
  /** The first line is the summary. */
  help: string | ((arch: Architecture) => string);
  /** It may leave the timeline anywhere: the debugger returns it to the cursor. */
  run(argument: string, context: Context): void | Promise<void>;
  /** The words that may follow it. */
  complete?(session: Session, commands: readonly Command[]): Iterable<string>;
}

/** By its name, an alias, or a prefix that only it has. `prefix` is what the user typed before: `info `. */
export function findCommand(commands: readonly Command[], word: string, prefix = ""): Command {
  const exact = commands.find(({ name, aliases }) => name === word || aliases?.includes(word));
  const matches = exact ? [exact] : commands.filter(({ name }) => name.startsWith(word));
  if (matches.length === 1) return matches[0];
  if (matches.length === 0)
    throw new CommandError(`Undefined ${prefix}command: "${word}". Try "${`help ${prefix}`.trim()}".`);
  throw new CommandError(`Ambiguous ${prefix}command "${word}": ${matches.map(({ name }) => name).join(", ")}.`);
}

export function helpOf({ help }: Command, arch: Architecture): string {
  return typeof help === "string" ? help : help(arch);
}

export function runCommand(command: Command, argument: string, context: Context): void | Promise<void> {
  if (argument && command.usage === undefined) throw new CommandError(`"${command.name}" takes no arguments.`);
  return command.run(argument, context);
}
