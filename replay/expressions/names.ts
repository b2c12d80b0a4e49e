import { type DebugImage, matchesFile, type Type, type Variable } from "../../debuginfo/index.js";
import { UNKNOWN_CODE, UNKNOWN_DATA } from "./c-types.js";
import { ExpressionError } from "./errors.js";
import type { NameScope } from "./scope.js";
import type { NameNode } from "./syntax.js";
import { integerValue, type Value } from "./value.js";

/** What a name stands for. */
export type Binding =
  | { readonly kind: "variable"; readonly variable: Variable }
  | { readonly kind: "address"; readonly type: Type; readonly address: number }
  | { readonly kind: "constant"; readonly value: Value };

/** A breakpoint's condition is evaluated at one pc many times, so each name remembers its last meaning. */
const lastBindings = new WeakMap<NameNode, { scope: NameScope; binding: Binding }>();

function sameNames(a: NameScope, b: NameScope): boolean {
  const sameImages = a.images.length === b.images.length && a.images.every((image, index) => image === b.images[index]);
  return sameImages && a.pc === b.pc && a.inlineDepth === b.inlineDepth;
}

export function bind(node: NameNode, scope: NameScope): Binding {
  const last = lastBindings.get(node);
  if (last && sameNames(last.scope, scope)) return last.binding;
  const { name, qualifier } = node;
  const binding = qualifier === undefined ? bindPlain(name, scope) : bindQualified(qualifier, name, scope);
  lastBindings.set(node, {
    scope: { arch: scope.arch, images: [...scope.images], pc: scope.pc, inlineDepth: scope.inlineDepth },
    binding,
  });
  return binding;
}

/** The pc means something only in the first image. */
function searchImages<T>(
  scope: NameScope,
  find: (image: DebugImage, pc: number | undefined) => T | undefined,
): T | undefined {
  for (const [index, image] of scope.images.entries()) {
    const found = find(image, index === 0 ? scope.pc : undefined);
    if (found) return found;
  }
  return undefined;
}

function variableIn(image: DebugImage, name: string, pc: number | undefined, inlineDepth = 0): Variable | undefined {
  const locals = pc === undefined ? [] : image.variablesAt(pc, inlineDepth);
  return locals.find((local) => local.name === name) ?? image.globalNamed(name, { pc });
}

export function findVariable(name: string, scope: NameScope): Variable | undefined {
  return searchImages(scope, (image, pc) => variableIn(image, name, pc, scope.inlineDepth));
}

export function findType(name: string, scope: NameScope): Type | undefined {
  return searchImages(scope, (image, pc) => image.typeNamed(name, { pc }));
}

function functionIn(
  image: DebugImage,
  name: string,
  wanted: (file: string | undefined) => boolean,
): Binding | undefined {
  const info = image.functionsNamed(name).find(({ inlined, file }) => !inlined && wanted(file));
  return info && { kind: "address", type: info.type ?? UNKNOWN_CODE, address: info.entry };
}

function bindPlain(name: string, scope: NameScope): Binding {
  const binding = searchImages(scope, (image, pc): Binding | undefined => {
    const variable = variableIn(image, name, pc, scope.inlineDepth);
    if (variable) return { kind: "variable", variable };
    const here = pc === undefined ? undefined : image.functionAt(pc)?.file;
    const code = functionIn(image, name, (file) => file === here) ?? functionIn(image, name, () => true);
    if (code) return code;
    const enumerator = image.enumeratorNamed(name, { pc });
    if (enumerator) return { kind: "constant", value: integerValue(enumerator.value, enumerator.type) };
    const symbol = image.symbolNamed(name);
    return symbol && { kind: "address", type: UNKNOWN_DATA, address: symbol.address };
  });
  if (binding) return binding;
  if (scope.images.some((image) => image.functionsNamed(name).length > 0)) {
    throw new ExpressionError(`"${name}" is inlined everywhere, so it has no address.`);
  }
  throw new ExpressionError(`No symbol "${name}" in current context.`);
}

/** `file::name`, or `function::name` for a function's statics and, inside it, its locals. */
function bindQualified(qualifier: string, name: string, scope: NameScope): Binding {
  const binding = searchImages(scope, (image, pc): Binding | undefined => {
    const isInside = pc !== undefined && image.framesAt(pc)[scope.inlineDepth ?? 0]?.function === qualifier;
    const inFunction = isInside
      ? image.variablesAt(pc, scope.inlineDepth)
      : image
          .functionsNamed(qualifier)
          .flatMap((info) => staticsOf(image, info.entry, image.inlineStackAt(info.entry).indexOf(info)));
    const variable = inFunction.find((local) => local.name === name) ?? image.globalNamed(name, { file: qualifier });
    if (variable) return { kind: "variable", variable };
    return functionIn(image, name, (file) => matchesFile(file ?? "", qualifier));
  });
  if (!binding) throw new ExpressionError(`No symbol "${name}" in a file or function "${qualifier}" is in reach here.`);
  return binding;
}

function staticsOf(image: DebugImage, pc: number, inlineDepth: number): Variable[] {
  return image.variablesAt(pc, inlineDepth).filter(({ kind }) => kind === "static");
}
