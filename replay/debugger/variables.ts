import { ExpressionError, type FormatOptions, formatValue, readVariable } from "../expressions/index.js";
import { inertLine } from "../inert-text.js";
import { scopeOf } from "./scope.js";
import type { Session } from "./session.js";

export interface VariableView {
  name: string;
  kind: "argument" | "local";
  /** As gdb prints it. */
  value: string;
}

/** A frame's arguments, then its locals. With the style `argument`, only the arguments, in short. */
export function variablesOf(session: Session, index: number, style: FormatOptions["style"] = "local"): VariableView[] {
  const { image, lookupPc, inlineDepth } = session.cursor.frames[index];
  const scope = scopeOf(session, index);
  const all = image?.debug.variablesAt(lookupPc, inlineDepth) ?? [];
  const parameters = all.filter(({ kind }) => kind === "parameter");
  const locals = style === "argument" ? [] : all.filter(({ kind }) => kind !== "parameter");
  return [...parameters, ...locals].map((variable) => {
    let value: string;
    try {
      value = formatValue(readVariable(variable, scope), scope, { style });
    } catch (error) {
      if (!(error instanceof ExpressionError)) throw error;
      value = `<error: ${error.message}>`;
    }
    return { name: inertLine(variable.name), kind: variable.kind === "parameter" ? "argument" : "local", value };
  });
}
