import {
  describeType,
  evaluate,
  evaluateType,
  FORMAT_LETTERS,
  type FormatLetter,
  formatValue,
  type Value,
  whatIs,
} from "../../expressions/index.js";
import { expressionOf } from "../arguments.js";
import type { Command, Context } from "../command.js";
import { expressionNames } from "../completion.js";
import { CommandError } from "../errors.js";
import { scopeOf } from "../scope.js";

/** Adds a value to the history, and returns `$1 = 32768`. */
export function recordValue(context: Context, value: Value, format?: FormatLetter): string {
  const text = formatValue(value, scopeOf(context), { format });
  return `$${context.values.push(value)} = ${text}`;
}

/** Takes a leading `/x` off an argument. */
export function splitFormat(argument: string): [format: FormatLetter | undefined, rest: string] {
  const [, letter, rest] = /^(?:\/(\w*)\s*)?(.*)$/s.exec(argument) as RegExpExecArray;
  const format = FORMAT_LETTERS.find((other) => other === letter);
  if (letter !== undefined && !format) throw new CommandError(`Undefined output format "${letter}".`);
  return [format, rest];
}

export const PRINT_COMMANDS: Command[] = [
  {
    name: "print",
    aliases: ["p", "inspect"],
    topic: "Data",
    usage: "[/FORMAT] EXPR",
    help: ({ registers }) => `Print the value of a C expression in the selected frame.
FORMAT is x, z, d, u, o, t, c, a or s. $1, $ and $$ are earlier values, and $${registers.general[registers.result]} or $${registers.faultAddress} registers.
$proc points to the running process's record; $pid, $cpu and $step say where the cursor is.`,
    complete: expressionNames,
    run(argument, context) {
      const [format, text] = splitFormat(argument);
      const expression = expressionOf(text === "" && context.values.length > 0 ? "$" : text, context);
      context.print(recordValue(context, evaluate(expression, scopeOf(context)), format));
    },
  },
  {
    name: "whatis",
    topic: "Data",
    usage: "EXPR|TYPE",
    help: "Print the name of an expression's type.",
    complete: expressionNames,
    run: (argument, context) => context.print(`type = ${whatIs(expressionOf(argument, context), scopeOf(context))}`),
  },
  {
    name: "ptype",
    topic: "Data",
    usage: "EXPR|TYPE",
    help: "Print the definition of a type, or of an expression's.",
    complete: expressionNames,
    run(argument, context) {
      const type = evaluateType(expressionOf(argument, context), scopeOf(context));
      for (const line of `type = ${describeType(type)}`.split("\n")) context.print(line);
    },
  },
];
