import { addressLimit, wrapped } from "../../../arch/addresses.js";
import type { BaseType } from "../../../debuginfo/index.js";
import {
  FORMAT_LETTERS,
  type FormatLetter,
  formatAddress,
  formatStringAt,
  formatValue,
  UnreadableMemory,
} from "../../expressions/index.js";
import { addressOf } from "../arguments.js";
import type { Command, Context } from "../command.js";
import { expressionNames } from "../completion.js";
import { CommandError } from "../errors.js";
import { disassembleRange } from "../instructions.js";
import { scopeOf } from "../scope.js";

const UNIT_SIZES = new Map(Object.entries({ b: 1, h: 2, w: 4, g: 8 }));
const UNITS_PER_LINE = new Map([1, 2, 4, 8].map((size) => [size, Math.min(16 / size, 8)]));
const MAX_COUNT = 65_536;

interface Request {
  address: number;
  count: number;
  format: string;
  size: number;
}

function parseRequest(argument: string, context: Context): Request {
  const [, digits, letters = "", text] = /^(?:\/(-?\d*)([a-z]*)\s*)?(.*)$/is.exec(argument) as RegExpExecArray;
  const { arch } = context.trace;
  const previous = context.resume.examine;
  let { format, size } = previous ?? { format: "x", size: 4 };
  const isSized = [...letters].some((letter) => UNIT_SIZES.has(letter));
  for (const letter of letters) {
    if (UNIT_SIZES.has(letter)) size = UNIT_SIZES.get(letter) as number;
    else if (letter === "i" || FORMAT_LETTERS.includes(letter as FormatLetter)) format = letter;
    else throw new CommandError(`Undefined output format "${letter}".`);
  }
  if (format === "a" || (format === "c" && !isSized)) size = format === "a" ? arch.elf.addressBytes : 1;
  const count = digits ? Number(digits) : 1;
  if (!(Math.abs(count) <= MAX_COUNT)) throw new CommandError(`The count is a number up to ${MAX_COUNT}.`);
  if (count < 0 && "is".includes(format))
    throw new CommandError("Instructions and strings cannot be examined backwards.");
  const address = text === "" && previous ? previous.address : addressOf(text, context);
  return { address: wrapped(arch, address + Math.min(count, 0) * size), count: Math.abs(count), format, size };
}

/** Each of these prints, and returns the address after what it printed. */
function printUnits({ address, count, format, size }: Request, context: Context): number {
  const scope = scopeOf(context);
  const encoding = format === "d" || format === "c" ? "signed" : "unsigned";
  const type: BaseType = { kind: "base", name: "int", size, encoding };
  const letter = (format === "x" ? "z" : format) as FormatLetter;
  const perLine = format === "c" ? 8 : (UNITS_PER_LINE.get(size) as number);
  for (let first = 0; first < count; first += perLine) {
    const cells = [`${formatAddress(address + first * size, scope)}:`];
    for (let index = first; index < Math.min(first + perLine, count); index++) {
      const at = address + index * size;
      const bytes = at < addressLimit(scope.arch) ? scope.readMemory(at, size) : undefined;
      if (!bytes && index > first) context.print(cells.join("\t"));
      if (!bytes) throw new UnreadableMemory(at);
      const text = formatValue({ type, bytes, place: { kind: "nowhere" } }, scope, { format: letter });
      cells.push(format === "t" ? text.padStart(8 * size, "0") : text);
    }
    context.print(cells.join("\t"));
  }
  return address + count * size;
}

function printStrings({ address, count }: Request, context: Context): number {
  const scope = scopeOf(context);
  let at = address;
  for (let left = count; left > 0; left--) {
    if (!scope.readMemory(at, 1)) throw new UnreadableMemory(at);
    const { text, length } = formatStringAt(at, scope);
    context.print(`${formatAddress(at, scope)}:\t${text}`);
    at += length;
  }
  return at;
}

function printInstructions({ address, count }: Request, context: Context): number {
  const scope = scopeOf(context);
  let next = address;
  for (const { address: at, text, length } of disassembleRange(context, address, addressLimit(scope.arch), count)) {
    context.print(`${at === context.cursor.frame.pc ? "=>" : "  "} ${formatAddress(at, scope)}:\t${text}`);
    next = at + length;
  }
  return next;
}

export const EXAMINE_COMMAND: Command = {
  name: "x",
  topic: "Data",
  usage: "[/COUNT FORMAT SIZE] [ADDRESS]",
  help: ({
    registers,
  }) => `Examine memory, as in x/8xw $${registers.general[registers.stackPointer]}. Without an address, go on from the last.
FORMAT is one of print's, or i for instructions. SIZE is b, h, w or g.`,
  complete: expressionNames,
  run(argument, context) {
    const request = parseRequest(argument, context);
    const { format, size } = request;
    const printer = format === "i" ? printInstructions : format === "s" ? printStrings : printUnits;
    context.resume.examine = { address: wrapped(context.trace.arch, printer(request, context)), format, size };
  },
};
