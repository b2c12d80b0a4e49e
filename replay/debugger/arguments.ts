/** Reading the arguments that several commands share. */
import { type Expression, evaluate, evaluateAddress, integerOf, parseExpression } from "../expressions/index.js";
import { CommandError } from "./errors.js";
import { scopeOf } from "./scope.js";
import type { Session } from "./session.js";

export function splitWord(text: string): [word: string, rest: string] {
  const [, word, rest] = /^(\S*)\s*(.*)$/s.exec(text) as RegExpExecArray;
  return [word, rest];
}

export function required(argument: string, what: string): string {
  if (argument === "") throw new CommandError(`Argument required (${what}).`);
  return argument;
}

export function expressionOf(argument: string, session: Session): Expression {
  return parseExpression(required(argument, "an expression"), scopeOf(session));
}

export function addressOf(argument: string, session: Session): number {
  return evaluateAddress(expressionOf(required(argument, "an address"), session), scopeOf(session));
}

export function numberOf(argument: string, session: Session): number {
  const value = evaluate(expressionOf(argument, session), scopeOf(session));
  if (value.bytes.length > 8) throw new CommandError(`"${argument}" is not a number.`);
  return Number(integerOf(value));
}

/** A repeat count, which is 1 unless it is given. */
export function countOf(argument: string, session: Session): number {
  const count = argument === "" ? 1 : numberOf(argument, session);
  if (count < 1) throw new CommandError("The count must be 1 or more.");
  return count;
}

/** Takes a trailing `if CONDITION` off an argument. */
export function splitCondition(argument: string): [rest: string, condition: string | undefined] {
  const match = /(?:^|\s)if\b/.exec(argument);
  if (!match) return [argument, undefined];
  const condition = required(argument.slice(match.index + match[0].length).trim(), "a condition");
  return [argument.slice(0, match.index).trim(), condition];
}
