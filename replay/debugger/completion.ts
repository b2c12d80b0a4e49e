import { resolveType } from "../../debuginfo/index.js";
import { ExpressionError, evaluateType, parseExpression } from "../expressions/index.js";
import { inertLine } from "../inert-text.js";
import { type Command, findCommand } from "./command.js";
import { CommandError } from "./errors.js";
import { CONVENIENCE_VARIABLES, scopeOf } from "./scope.js";
import type { Session } from "./session.js";

const MAX_COMPLETIONS = 200;
const MEMBER_ACCESS = /([$\w](?:[\w.[\]]|->)*)(?:\.|->)$/;

/** The names that an expression can use in the selected frame. */
export function expressionNames(session: Session): string[] {
  const { image, lookupPc, inlineDepth } = session.cursor.frame;
  const registers = session.trace.arch.registers.all.filter(({ role }) => role !== "segment").map(({ name }) => name);
  return [
    ...(image?.debug.variablesAt(lookupPc, inlineDepth) ?? []),
    ...scopeOf(session).images.flatMap((debug) => [...debug.symbols, ...debug.globals()]),
  ]
    .map(({ name }) => name)
    .concat(
      CONVENIENCE_VARIABLES,
      [...registers, "pc", "sp"].map((name) => `$${name}`),
    );
}

function memberNames(session: Session, owner: string): string[] {
  const scope = scopeOf(session);
  const type = resolveType(evaluateType(parseExpression(owner, scope), scope));
  const record = type.kind === "pointer" ? resolveType(type.target) : type;
  return "members" in record ? record.members.flatMap(({ name }) => name ?? []) : [];
}

function candidatesFor(
  session: Session,
  commands: readonly Command[],
  line: string,
): [start: number, words: Iterable<string>] {
  const first = /^\s*([\w-]+)[\s/]/.exec(line);
  if (!first) return [line.length - line.trimStart().length, commands.map(({ name }) => name)];
  const { complete } = findCommand(commands, first[1]);
  if (complete !== expressionNames) return [line.search(/\S*$/), complete?.(session, commands) ?? []];
  const start = line.search(/[$\w]*$/);
  const owner = MEMBER_ACCESS.exec(line.slice(0, start))?.[1];
  return [start, owner === undefined ? expressionNames(session) : memberNames(session, owner)];
}

export function completeLine(session: Session, commands: readonly Command[], line: string): string[] {
  try {
    const [start, words] = candidatesFor(session, commands, line);
    return [...new Set(words)]
      .filter((word) => word.startsWith(line.slice(start)) && word === inertLine(word))
      .sort()
      .slice(0, MAX_COMPLETIONS)
      .map((word) => line.slice(0, start) + word);
  } catch (error) {
    if (error instanceof CommandError || error instanceof ExpressionError) return [];
    throw error;
  }
}
