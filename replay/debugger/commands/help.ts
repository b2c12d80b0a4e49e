import { splitWord } from "../arguments.js";
import { type Command, type Context, findCommand, helpOf, TOPICS } from "../command.js";
import { alignColumns } from "../text.js";
import { INFO_SUBJECTS } from "./info.js";

function printSummaries({ print, trace }: Context, commands: readonly Command[], prefix = ""): void {
  const rows = commands.map((command) => [
    `  ${prefix}${[command.name, ...(command.aliases ?? []).slice(0, 1)].join(", ")}`,
    helpOf(command, trace.arch).split("\n")[0],
  ]);
  for (const line of alignColumns(rows)) print(line);
}

export const HELP_COMMAND: Command = {
  name: "help",
  aliases: ["h"],
  topic: "Other",
  usage: "[COMMAND]",
  help: "List the commands, or describe one.",
  complete: (_, commands) => commands.map(({ name }) => name),
  run(argument, context) {
    const { commands, print } = context;
    if (argument === "") {
      for (const topic of TOPICS) {
        print(`${topic}:`);
        printSummaries(
          context,
          commands.filter((command) => command.topic === topic),
        );
      }
      return print('"help COMMAND" says more. A command can be cut to any prefix that only it has.');
    }
    const [word, subject] = splitWord(argument);
    const command = findCommand(commands, word);
    const isSubject = command.name === "info" && subject !== "";
    const described = isSubject ? findCommand(INFO_SUBJECTS, subject, "info ") : command;
    const { name, usage = "", aliases } = described;
    print(`${isSubject ? "info " : ""}${name} ${usage}`.trimEnd());
    for (const line of helpOf(described, context.trace.arch).split("\n")) print(`  ${line}`);
    if (aliases) print(`  Also: ${aliases.join(", ")}`);
    if (name === "info") printSummaries(context, INFO_SUBJECTS, "info ");
  },
};
