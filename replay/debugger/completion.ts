import { resolveType } from "../../debuginfo/index.js";
import { GENERAL_REGISTERS } from "../../emulator/x86/inspector.js";
import { ExpressionError, evaluateType, parseExpression } from "../expressions/index.js";
import { inertLine } from "../inert-text.js";
import { CommandError, findCommand } from "./command.js";
import { CONVENIENCE_VARIABLES, scopeOf } from "./scope.js";
import type { Session } from "./session.js";

const MAX_COMPLETIONS = 200;
const REGISTERS = [...GENERAL_REGISTERS, "eip", "pc", "sp", "eflags", "cr0", "cr2", "cr3", "cr4"];
const MEMBER_ACCESS = /([$\w](?:[\w.[\]]|->)*)(?:\.|->)$/;

/** The names that an expression can use in the selected frame. */
export function expressionNames(session: Session): string[] {
  const { image, lookupPc, inlineDepth } = session.cursor.frame;
  return [
    ...(image?.debug.variablesAt(lookupPc, inlineDepth) ?? []),
    ...scopeOf(session).images.flatMap((debug) => [...debug.symbols, ...debug.globals()]),
  ]
    .map(({ name }) => name)
    .concat(
      CONVENIENCE_VARIABLES,
      REGISTERS.map((name) => `$${name}`),
    );
}

function memberNames(session: Session, owner: string): string[] {
  const scope = scopeOf(session);
  const type = resolveType(evaluateType(parseExpression(owner, scope), scope));
  const record = type.kind === "pointer" ? resolveType(type.target) : type;
  return "members" in record ? record.members.flatMap(({ name }) => name ?? []) : [];
}

function candidatesFor(session: Session, line: string): [start: number, words: Iterable<string>] {
  const first = /^\s*([\w-]+)[\s/]/.exec(line);
  if (!first) return [line.length - line.trimStart().length, session.commands.map(({ name }) => name)];
  const { complete } = findCommand(session.commands, first[1]);
  if (complete !== expressionNames) return [line.search(/\S*$/), complete?.(session) ?? []];
  const start = line.search(/[$\w]*$/);
  const owner = MEMBER_ACCESS.exec(line.slice(0, start))?.[1];
  return [start, owner === undefined ? expressionNames(session) : memberNames(session, owner)];
}

export function completeLine(session: Session, line: string): string[] {
  try {
    const [start, words] = candidatesFor(session, line);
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
