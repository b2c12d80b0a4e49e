import { readFileSync } from "node:fs";
import { join } from "node:path";
import yargs, { type Argv } from "yargs";
import { BadInput } from "../base/bad-input.js";
import { packageRoot } from "../recorder/host/package-root.js";
import { COMMANDS } from "./commands/index.js";

const HELP_WIDTH = 100;

/** yargs lays out a command's help each time that it runs, to show if it fails. Our errors are one line, with no help. */
function withoutEagerHelp(parser: Argv): Argv {
  type Internals = { getInternalMethods(): { getUsageInstance(): { cacheHelpMessage(): void } } };
  (parser as Argv & Internals).getInternalMethods().getUsageInstance().cacheHelpMessage = () => {};
  return parser;
}

/** yargs takes `help` only as the last word. */
function withHelpAsOption(words: string[]): string[] {
  return words[0] === "help" ? [...words.slice(1), "--help"] : words;
}

export async function parseAndRun(words: string[]): Promise<void> {
  const { version } = JSON.parse(readFileSync(join(packageRoot(), "package.json"), "utf8"));
  await withoutEagerHelp(yargs(withHelpAsOption(words)))
    .scriptName("faultline")
    .locale("en")
    .usage("Faultline records a kernel as it runs, and walks back from a failure to its cause.\n\nUsage: $0 <command>")
    .command(COMMANDS)
    .completion("completion", "Print a completion script for bash or zsh")
    .example("$0 demo", "Record a bug in the built-in kernel")
    .example("$0 record -c 'cat README | grep the'", "Record the xv6 in this folder")
    .example("$0 explain", "Tell why the newest run failed")
    .example("$0 completion >> ~/.bashrc", "Complete commands and options with Tab")
    .epilogue("`faultline <command> --help` tells more.")
    .demandCommand(1, "name a command")
    .recommendCommands()
    .strict()
    .parserConfiguration({ "dot-notation": false })
    .version(version)
    .alias("help", "h")
    .wrap(Math.min(process.stdout.columns || HELP_WIDTH, HELP_WIDTH))
    .exitProcess(false)
    .fail((message, error) => {
      // yargs wraps what an option's own check throws.
      if (error && error.name !== "YError") throw error;
      const cause = (message ?? error.message).replace(/\s*\n\s*/g, " ").replace(/\.$/, "");
      throw new BadInput(`${cause}${cause.endsWith("?") ? "" : "."} See --help.`);
    })
    .parseAsync();
}
