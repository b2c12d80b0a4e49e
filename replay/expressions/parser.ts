import { arrayOf, type Type } from "../../debuginfo/index.js";
import { CHAR, pointerTo, TYPE_KEYWORDS, typeOfKeywords } from "./c-types.js";
import { ExpressionError } from "./errors.js";
import { findType, findVariable } from "./names.js";
import type { NameScope } from "./scope.js";
import type { BinaryOperator, Expression, Node, UnaryOperator } from "./syntax.js";
import { type Token, tokenize } from "./tokens.js";
import { integerOf, isInteger, NOWHERE } from "./value.js";

/** The token limit also bounds the depth of a chain such as `a+a+a`, which is parsed without nesting. */
const MAX_TOKENS = 1000;
const MAX_CHARACTERS = 10_000;
const MAX_NESTING = 100;
const MAX_TYPE_BYTES = 2 ** 32;

/** From the loosest to the tightest. gdb puts `@` between the shifts and the sums. */
const LEVELS = ["||", "&&", "|", "^", "&", "== !=", "< > <= >=", "<< >>", "@", "+ -", "* / %"];
const PRECEDENCE = new Map(LEVELS.flatMap((level, rank) => level.split(" ").map((text) => [text, rank] as const)));
const UNARY = ["-", "+", "!", "~", "*", "&"];
const TAG_KEYWORDS = ["struct", "union", "enum"];
const QUALIFIERS = ["const", "volatile"] as const;
const CHANGES_STATE = /^(?:[-+*/%&|^]|<<|>>)?=$|^\+\+$|^--$/;

/** Parses a C expression, or a type name for `whatis`. Throws `ExpressionError`. */
export function parseExpression(text: string, scope: NameScope): Expression {
  if (text.length > MAX_CHARACTERS)
    throw new ExpressionError(`The expression is longer than ${MAX_CHARACTERS} characters.`);
  const tokens = tokenize(text, scope.arch.elf.addressBytes);
  if (tokens.length === 1) throw new ExpressionError("An expression is needed here.");
  if (tokens.length > MAX_TOKENS) throw new ExpressionError(`The expression has more than ${MAX_TOKENS} tokens.`);
  return { text, root: new Parser(text, tokens, scope).parse() };
}

class Parser {
  private position = 0;
  private depth = 0;

  constructor(
    private readonly text: string,
    private readonly tokens: readonly Token[],
    private readonly scope: NameScope,
  ) {}

  parse(): Node {
    const root: Node = this.startsType(0) ? { kind: "type", type: this.type() } : this.sequence();
    if (this.peek().kind !== "end") throw this.unexpected();
    return root;
  }

  private peek(ahead = 0): Token {
    return this.tokens[Math.min(this.position + ahead, this.tokens.length - 1)];
  }

  private sees(operator: string, ahead = 0): boolean {
    const { kind, text } = this.peek(ahead);
    return kind === "operator" && text === operator;
  }

  private accept(operator: string): boolean {
    const seen = this.sees(operator);
    if (seen) this.position++;
    return seen;
  }

  private closedBy<T>(operator: string, inside: T): T {
    if (!this.accept(operator)) throw this.unexpected();
    return inside;
  }

  private name(): string {
    if (this.peek().kind !== "name") throw this.unexpected();
    return this.tokens[this.position++].text;
  }

  private unexpected(): ExpressionError {
    const { kind, text, start } = this.peek();
    if (kind === "end") return new ExpressionError("The expression ends too soon.");
    if (kind === "operator" && CHANGES_STATE.test(text)) {
      return new ExpressionError(
        `A recording cannot be changed, so "${text}" is refused.${text === "=" ? ' To compare, use "==".' : ""}`,
      );
    }
    return new ExpressionError(`A syntax error in expression, near "${this.text.slice(start)}".`);
  }

  private nested<T>(parse: () => T): T {
    if (++this.depth > MAX_NESTING) throw new ExpressionError(`The expression nests more than ${MAX_NESTING} deep.`);
    const result = parse();
    this.depth--;
    return result;
  }

  private sequence(): Node {
    let left = this.conditional();
    while (this.accept(",")) left = { kind: "binary", operator: ",", left, right: this.conditional() };
    return left;
  }

  private conditional(): Node {
    const condition = this.binary(0);
    if (!this.accept("?")) return condition;
    return this.nested(() => ({
      kind: "conditional",
      condition,
      ifTrue: this.closedBy(":", this.sequence()),
      ifFalse: this.conditional(),
    }));
  }

  private binary(loosest: number): Node {
    let left = this.unary();
    for (;;) {
      const { kind, text } = this.peek();
      const rank = kind === "operator" ? PRECEDENCE.get(text) : undefined;
      if (rank === undefined || rank < loosest) return left;
      this.position++;
      left = { kind: "binary", operator: text as BinaryOperator, left, right: this.binary(rank + 1) };
    }
  }

  private unary(): Node {
    return this.nested((): Node => {
      const { kind, text } = this.peek();
      if (kind === "operator" && UNARY.includes(text)) {
        this.position++;
        return { kind: "unary", operator: text as UnaryOperator, operand: this.unary() };
      }
      if (kind === "name" && text === "sizeof") {
        this.position++;
        const type = this.parenthesizedType();
        return { kind: "sizeof", operand: type ? { kind: "type", type } : this.unary() };
      }
      if (this.accept("{")) {
        // gdb's `{type} address` is `*(type *) address`.
        const type = pointerTo(this.scope.arch, this.closedBy("}", this.type()));
        return { kind: "unary", operator: "*", operand: { kind: "cast", type, operand: this.unary() } };
      }
      const type = this.parenthesizedType();
      return type ? { kind: "cast", type, operand: this.unary() } : this.postfix();
    });
  }

  private postfix(): Node {
    let operand = this.primary();
    for (;;) {
      if (this.accept(".") || this.accept("->")) operand = { kind: "member", operand, name: this.name() };
      else if (this.accept("[")) operand = { kind: "index", operand, index: this.closedBy("]", this.sequence()) };
      else if (this.sees("("))
        throw new ExpressionError("A recording cannot be changed, so no function can be called.");
      else return operand;
    }
  }

  private primary(): Node {
    if (this.accept("(")) return this.closedBy(")", this.sequence());
    const token = this.peek();
    if (token.kind === "string") return this.string();
    if (token.kind === "literal" || token.kind === "dollar") {
      this.position++;
      return token.kind === "literal"
        ? { kind: "literal", value: token.value }
        : { kind: "dollar", name: token.text.slice(1) };
    }
    const name = this.name();
    return this.accept("::") ? { kind: "name", qualifier: name, name: this.name() } : { kind: "name", name };
  }

  private string(): Node {
    const bytes: number[] = [];
    for (let token = this.peek(); token.kind === "string"; token = this.peek()) {
      bytes.push(...token.bytes);
      this.position++;
    }
    bytes.push(0);
    return {
      kind: "literal",
      value: { type: arrayOf(CHAR, bytes.length), place: NOWHERE, bytes: Uint8Array.from(bytes) },
    };
  }

  private startsType(ahead: number): boolean {
    const { kind, text } = this.peek(ahead);
    if (kind !== "name" || this.sees("::", ahead + 1)) return false;
    if ([...TYPE_KEYWORDS, ...TAG_KEYWORDS, ...QUALIFIERS].includes(text)) return true;
    // `(name *)` can only be a cast, so an unknown name there is reported as an unknown type.
    if (this.sees("*", ahead + 1) && this.sees(")", ahead + 2)) return true;
    return !findVariable(text, this.scope) && !!findType(text, this.scope);
  }

  private parenthesizedType(): Type | undefined {
    if (!this.sees("(") || !this.startsType(1)) return undefined;
    this.position++;
    return this.closedBy(")", this.type());
  }

  private type(): Type {
    const specified = this.specifiers();
    return this.declarator()(specified);
  }

  private qualifiers(): (type: Type) => Type {
    const found = new Set<(typeof QUALIFIERS)[number]>();
    for (;;) {
      const qualifier = QUALIFIERS.find((word) => word === this.peek().text);
      if (!qualifier) break;
      found.add(qualifier);
      this.position++;
    }
    return (type) =>
      [...found].reduce(
        (target: Type, qualifier) => ({ kind: "qualified", qualifier, target, size: target.size }),
        type,
      );
  }

  private specifiers(): Type {
    const before = this.qualifiers();
    const words = [this.name()];
    if (TAG_KEYWORDS.includes(words[0])) words.push(this.name());
    else while (TYPE_KEYWORDS.includes(this.peek().text)) words.push(this.name());
    const type = typeOfKeywords(this.scope.arch, words) ?? findType(words.join(" "), this.scope);
    if (!type) throw new ExpressionError(`No type named "${words.join(" ")}".`);
    return this.qualifiers()(before(type));
  }

  /** C declarators read from the inside out, so each part is a function that wraps the type around it. */
  private declarator(): (type: Type) => Type {
    return this.nested(() => {
      if (this.accept("*")) {
        const [qualify, rest] = [this.qualifiers(), this.declarator()];
        return (type) => rest(qualify(pointerTo(this.scope.arch, type)));
      }
      const grouped = this.sees("(") && this.sees("*", 1) && this.accept("(");
      const inner = grouped ? this.closedBy(")", this.declarator()) : (type: Type) => type;
      const suffixes: ((type: Type) => Type)[] = [];
      while (this.sees("[") || this.sees("("))
        suffixes.push(this.sees("[") ? this.arraySuffix() : this.functionSuffix());
      return (type) => inner(suffixes.reduceRight((wrapped, suffix) => suffix(wrapped), type));
    });
  }

  private arraySuffix(): (element: Type) => Type {
    this.position++;
    const token = this.peek();
    const length = token.kind === "literal" && isInteger(token.value.type) ? Number(integerOf(token.value)) : undefined;
    if (length !== undefined) this.position++;
    return this.closedBy("]", (element) => {
      const array = arrayOf(element, length);
      if ((length ?? 0) < 0 || array.size > MAX_TYPE_BYTES) throw new ExpressionError("No array can have that length.");
      return array;
    });
  }

  private functionSuffix(): (returns: Type) => Type {
    this.position++;
    const listed: Type[] = [];
    if (!this.sees(")")) {
      do listed.push(this.type());
      while (this.accept(","));
    }
    const parameters = listed.filter(({ kind }) => kind !== "void");
    return this.closedBy(")", (returns) => ({
      kind: "function",
      size: 0,
      returns,
      parameters,
      variadic: false,
      prototyped: listed.length > 0,
    }));
  }
}
