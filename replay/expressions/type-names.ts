import type { EnumType, FunctionType, RecordType, Type } from "../../debuginfo/index.js";
import { usualName } from "./c-types.js";
import { escapeControls } from "./errors.js";

/** Types can share their parts, so a name can be far longer than the debug information behind it. */
const MAX_PARTS = 5000;
const MAX_INDENT = 20;
const INDENT = "    ";

/** As gdb's `whatis` prints it: `struct proc *`, `int (*)(void)`. */
export function typeName(type: Type): string {
  return new TypeWriter().declare(type, "", "name", 0);
}

/** As gdb's `ptype` prints it: typedefs resolved, and a struct, union or enum with its members. */
export function describeType(type: Type): string {
  return new TypeWriter().declare(type, "", "body", 0);
}

/** How much of a struct, union or enum is written. Members show a body only where there is no name to give. */
type Detail = "name" | "anonymous-body" | "body";

class TypeWriter {
  private parts = 0;

  /** C's declarations grow outwards from the name, so `inner` is what has been written so far. */
  declare(type: Type, inner: string, detail: Detail, depth: number, qualifiers: readonly string[] = []): string {
    if (++this.parts > MAX_PARTS) return "...";
    const around = (target: Type, text: string, kept: readonly string[] = []) =>
      this.declare(target, text, detail, depth, kept);
    const grouped = inner.startsWith("*") ? `(${inner})` : inner;
    const leaf = (name: string) => [...qualifiers, name, inner].filter(Boolean).join(" ");
    switch (type.kind) {
      case "qualified":
        return around(type.target, inner, [...new Set([...qualifiers, type.qualifier])].sort());
      case "pointer":
        return around(
          type.target,
          qualifiers.length > 0 ? ["*", ...qualifiers, inner].join(" ").trimEnd() : `*${inner}`,
        );
      case "array":
        return around(type.element, `${grouped}[${type.length ?? ""}]`, qualifiers);
      case "function":
        return around(type.returns, `${grouped}(${this.parameters(type)})`);
      case "typedef":
        return detail === "body" ? around(type.target, inner, qualifiers) : leaf(escapeControls(type.name));
      case "void":
        return leaf("void");
      case "base":
        return leaf(usualName(type.name.split(" ")) ?? escapeControls(type.name));
      default: {
        const head = type.name === undefined ? type.kind : `${type.kind} ${escapeControls(type.name)}`;
        if (detail !== "body" && type.name !== undefined) return leaf(head);
        if (detail === "name" || depth > MAX_INDENT) return leaf(`${head} {...}`);
        return leaf(`${head} ${type.kind === "enum" ? enumBody(type) : this.recordBody(type, depth)}`);
      }
    }
  }

  private parameters({ parameters, variadic, prototyped }: FunctionType): string {
    const names = parameters.map((parameter) => this.declare(parameter, "", "name", 0));
    if (names.length === 0) return prototyped ? "void" : "";
    return [...names, ...(variadic ? ["..."] : [])].join(", ");
  }

  private recordBody(type: RecordType, depth: number): string {
    const lines = type.members.map(({ name, type: memberType, bits }) => {
      const declaration = this.declare(memberType, escapeControls(name ?? ""), "anonymous-body", depth + 1);
      return `${declaration}${bits ? ` : ${bits.size}` : ""};`;
    });
    if (lines.length === 0) lines.push(type.complete ? "<no data fields>" : "<incomplete type>");
    return `{\n${lines.map((line) => `${INDENT.repeat(depth + 1)}${line}\n`).join("")}${INDENT.repeat(depth)}}`;
  }
}

function enumBody({ enumerators }: EnumType): string {
  const items = enumerators.map(({ name, value }, index) => {
    const implied = index === 0 ? 0n : enumerators[index - 1].value + 1n;
    return value === implied ? name : `${name} = ${value}`;
  });
  return `{${escapeControls(items.join(", "))}}`;
}
