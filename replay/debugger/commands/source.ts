import { hex } from "../../../base/numbers.js";
import { matchesFile } from "../../../debuginfo/index.js";
import { addressOf } from "../arguments.js";
import type { Command, Context } from "../command.js";
import { sourceLine } from "../describe.js";
import { CommandError } from "../errors.js";
import { disassembleRange } from "../instructions.js";
import { locationNames, resolveLocation } from "../locations.js";
import { hexWord } from "../text.js";

const LIST_SIZE = 10;
const MAX_INSTRUCTIONS = 20_000;

interface Line {
  file: string;
  line: number;
}

function lineOf({ file, line }: Partial<Line>): Line {
  if (file === undefined || line === undefined)
    throw new CommandError('There is no source line here. Try "disassemble".');
  return { file, line };
}

/** Unlike a breakpoint's, this line need not have code, and a function's is that of its name. */
function lineNamed(text: string, context: Context, current: string | undefined): Line {
  const [, wanted, digits] = /^(?:(.+):)?(\d+)$/.exec(text) ?? [];
  if (digits === undefined) {
    const [location] = resolveLocation(context, text);
    const declared = text.startsWith("*")
      ? undefined
      : location.image?.debug.functionsNamed(location.function ?? "")[0];
    return lineOf(declared?.line ? declared : location);
  }
  if (wanted === undefined) return lineOf({ file: current, line: Number(digits) });
  const files = context.trace.all<{ file: string }>("SELECT file FROM sources").map(({ file }) => String(file));
  const file = files.find((path) => matchesFile(path, wanted));
  if (file === undefined) throw new CommandError(`No source file named ${wanted} is in the trace.`);
  return { file, line: Number(digits) };
}

function rangeToList(argument: string, context: Context): { file: string; first: number; last: number } {
  const previous = context.resume.list;
  const { frame } = context.cursor;
  const from = ({ file }: { file: string }, first: number) => ({ file, first, last: first + LIST_SIZE - 1 });
  const around = (place: Line) => from(place, Math.max(place.line - LIST_SIZE / 2, 1));
  if (argument === "") return previous ? from(previous, previous.last + 1) : around(lineOf(frame));
  if (argument === "-") {
    const { file, first } = previous ?? around(lineOf(frame));
    if (first <= 1) throw new CommandError(`Already at the start of ${file}.`);
    return { file, first: first - LIST_SIZE, last: first - 1 };
  }
  const current = previous?.file ?? frame.file;
  const [start, end] = argument.split(",", 2).map((part) => part.trim());
  if (end === undefined) return around(lineNamed(start, context, current));
  if (start === "") {
    const place = lineNamed(end, context, current);
    return from(place, place.line - LIST_SIZE + 1);
  }
  const place = lineNamed(start, context, current);
  return end === ""
    ? from(place, place.line)
    : { ...from(place, place.line), last: lineNamed(end, context, place.file).line };
}

function list(argument: string, context: Context): void {
  const { file, first, last } = rangeToList(argument, context);
  const lines = context.trace.source(file);
  if (!lines) throw new CommandError(`The source of ${file} is not in the trace.`);
  const count = lines.at(-1) === "" ? lines.length - 1 : lines.length;
  if (first > count) throw new CommandError(`Line number ${first} out of range; "${file}" has ${count} lines.`);
  for (let line = Math.max(first, 1); line <= Math.min(last, count); line++)
    context.print(sourceLine(context, file, line));
  context.resume.list = { file, first, last: Math.min(last, count) };
}

function disassemble(argument: string, context: Context): void {
  const [, flags = "", subject] = /^(?:\/(\w*)\s*)?(.*)$/s.exec(argument) as RegExpExecArray;
  if (/[^ms]/.test(flags)) throw new CommandError(`Undefined modifier "/${flags}". /s and /m add the source.`);
  const { frame } = context.cursor;
  const [startText, endText] = subject.split(",", 2).map((part) => part.trim());
  const start = subject === "" ? frame.lookupPc : addressOf(startText, context);
  const user = context.cursor.frames.find(({ mode }) => mode === "user")?.image;
  const image = [frame.image, context.trace.symbols.kernel, user].find((one) => one?.hasCodeAt(one.unaliased(start)));
  const owner = endText === undefined ? image?.debug.functionAt(image.unaliased(start)) : undefined;
  if (endText === undefined && !owner)
    throw new CommandError(`No function contains ${hex(start)}. Give a range: START,+LENGTH.`);
  const end = endText && addressOf(endText, context) + (endText.startsWith("+") ? start : 0);
  const moved = image && owner ? image.runAddress(owner.entry) - owner.entry : 0;
  const ranges = owner?.ranges.map((range) => ({ start: range.start + moved, end: range.end + moved })) ?? [
    { start, end: end || start },
  ];
  const instructions = ranges.flatMap((range) => disassembleRange(context, range.start, range.end, MAX_INSTRUCTIONS));
  context.print(
    `Dump of assembler code ${owner ? `for function ${owner.name}` : `from ${hex(start)} to ${hex(ranges[0].end)}`}:`,
  );
  let shown = "";
  for (const { address, symbol, text } of instructions) {
    const place = flags === "" ? undefined : image?.debug.statementAt(image.unaliased(address));
    const source = place ? sourceLine(context, place.file, place.line) : shown;
    if (source !== shown) context.print(source);
    shown = source;
    const label = owner && address - moved >= owner.entry ? `+${address - moved - owner.entry}` : symbol;
    context.print(`${address === frame.pc ? "=>" : "  "} ${hexWord(address)}${label && ` <${label}>`}:\t${text}`);
  }
  context.print("End of assembler dump.");
}

export const SOURCE_COMMANDS: Command[] = [
  {
    name: "list",
    aliases: ["l"],
    topic: "Source",
    usage: "[LOCATION|FIRST,LAST|-]",
    help: "List source around this line or a location. Again, it goes on; - goes back.",
    complete: locationNames,
    run: list,
  },
  {
    name: "disassemble",
    aliases: ["disas"],
    topic: "Source",
    usage: "[/s] [ADDRESS|START,END|START,+LENGTH]",
    help: "Disassemble this function, another, or a range. /s adds the source.",
    complete: locationNames,
    run: disassemble,
  },
];
