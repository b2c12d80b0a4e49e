import type { Type } from "../../debuginfo/index.js";
import type { Value } from "./value.js";

export type UnaryOperator = "-" | "+" | "!" | "~" | "*" | "&";
export type ComparisonOperator = "==" | "!=" | "<" | ">" | "<=" | ">=";
export type ArithmeticOperator = "+" | "-" | "*" | "/" | "%" | "&" | "|" | "^" | "<<" | ">>";
export type BinaryOperator = ArithmeticOperator | ComparisonOperator | "&&" | "||" | "," | "@";

export interface NameNode {
  readonly kind: "name";
  readonly name: string;
  /** The file or function before `::`. */
  readonly qualifier?: string;
}

export type Node =
  | NameNode
  | { readonly kind: "literal"; readonly value: Value }
  | { readonly kind: "dollar"; readonly name: string }
  | { readonly kind: "type"; readonly type: Type }
  | { readonly kind: "unary"; readonly operator: UnaryOperator; readonly operand: Node }
  | { readonly kind: "binary"; readonly operator: BinaryOperator; readonly left: Node; readonly right: Node }
  | { readonly kind: "conditional"; readonly condition: Node; readonly ifTrue: Node; readonly ifFalse: Node }
  | { readonly kind: "member"; readonly operand: Node; readonly name: string }
  | { readonly kind: "index"; readonly operand: Node; readonly index: Node }
  | { readonly kind: "cast"; readonly type: Type; readonly operand: Node }
  | { readonly kind: "sizeof"; readonly operand: Node };

/** A parsed expression. Its types are fixed by parsing; its variables are looked up where it is evaluated. */
export interface Expression {
  readonly text: string;
  readonly root: Node;
}
