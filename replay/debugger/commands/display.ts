/** Expressions that are shown again after every move. */
import { ExpressionError, evaluate, evaluateType, formatValue, parseExpression } from "../../expressions/index.js";
import type { Command, Context } from "../command.js";
import { expressionNames } from "../completion.js";
import { CommandError } from "../errors.js";
import { scopeOf } from "../scope.js";
import type { Display } from "../session.js";
import { EXAMINE_COMMAND } from "./examine.js";
import { splitFormat } from "./print.js";

/** As in gdb, instructions, strings and anything with a count or a size are shown as `x` does. */
const EXAMINES = /^\/(?:\d|[a-z]*[isbhwg])/;

function linesOf({ argument }: Display, context: Context): string[] {
  if (EXAMINES.test(argument)) {
    const lines = [`x${argument}`];
    EXAMINE_COMMAND.run(argument, { ...context, resume: {}, print: (text) => lines.push(text) });
    return lines;
  }
  const [format, text] = splitFormat(argument);
  const scope = scopeOf(context);
  return [`${argument} = ${formatValue(evaluate(parseExpression(text, scope), scope), scope, { format })}`];
}

function printDisplay(number: number, display: Display, context: Context): void {
  try {
    const [first, ...rest] = linesOf(display, context);
    for (const line of [`${number}: ${first}`, ...rest]) context.print(line);
  } catch (error) {
    if (!(error instanceof ExpressionError)) throw error;
    context.print(`${number}: ${display.argument} = <${error.message}>`);
  }
}

export function printDisplays(context: Context): void {
  context.displays.forEach((display, index) => {
    if (display && (display.within === undefined || display.within === context.cursor.frame.function))
      printDisplay(index + 1, display, context);
  });
}

/** The selected frame's function, if the expression means nothing outside it. Throws if it means nothing here either. */
function homeOf(text: string, context: Context): string | undefined {
  const scope = scopeOf(context);
  const expression = parseExpression(text, scope);
  evaluateType(expression, scope);
  try {
    evaluateType(expression, { ...scope, pc: undefined });
    return undefined;
  } catch (error) {
    if (!(error instanceof ExpressionError)) throw error;
    return context.cursor.frame.function;
  }
}

export const DISPLAY_COMMANDS: Command[] = [
  {
    name: "display",
    aliases: ["disp"],
    topic: "Data",
    usage: "[[/FORMAT] EXPR]",
    help: `Print an expression after every move. Alone, print them all now.
One that uses locals is shown only in their function. display/i $pc shows the next instruction.`,
    complete: expressionNames,
    run(argument, context) {
      if (argument === "") return printDisplays(context);
      const text = argument.replace(/^\/\w*\s*/, "");
      if (text === "") throw new CommandError("Argument required (an expression).");
      const display = { argument, within: homeOf(text, context) };
      printDisplay(context.displays.length + 1, display, context);
      context.displays.push(display);
    },
  },
  {
    name: "undisplay",
    topic: "Data",
    usage: "[N...]",
    help: "Stop displaying these expressions, or all.",
    run(argument, { displays }) {
      if (argument === "") return void displays.fill(undefined);
      const numbers = argument.split(/\s+/);
      const unknown = numbers.find((number) => !displays[Number(number) - 1]);
      if (unknown !== undefined) throw new CommandError(`No display number ${unknown}.`);
      for (const number of numbers) displays[Number(number) - 1] = undefined;
    },
  },
];
