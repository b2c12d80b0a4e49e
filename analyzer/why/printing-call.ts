/** The call that printed a passage: the outermost one into another file that was handed its text. */
import type { Executed, Use } from "../../arch/dataflow.js";
import type { VirtualAddress } from "../../emulator/core/types.js";
import type { Image } from "../../recorder/kernel/symbols.js";
import { backtrace } from "../../replay/backtrace.js";
import { readingOf } from "../../replay/dataflow/origin.js";
import type { Slicer } from "../../replay/dataflow/slicer.js";
import { returnAddressOf } from "../evidence/calls.js";
import { type Passage, startOf } from "./lines.js";

const MAX_ARGUMENTS = 8;
/** A text is among this many first arguments, or among those that a pattern asks for. */
const TEXT_ARGUMENTS = 3;
const MAX_TEXT_BYTES = 400;
const MAX_FRAMES = 16;
const CONVERSION = /%[-\d.l]*[a-zA-Z]/g;

export interface PrintingCall {
  call: Executed;
  /** The pointer to the constant text that holds the passage. Undefined if the passage is data. */
  text: Use | undefined;
  /** The numbers that were printed with it. */
  values: Use[];
  /** For data, its first byte in the caller's memory. */
  byte: Use | undefined;
}

/** The arguments of a call, as many as can be read, taken as words. */
export function argumentsOf({ timeline, arch }: Slicer, call: Executed): Use[] {
  timeline.seek(call.step + 1);
  const view = timeline.view(call.cpu);
  const length = arch.elf.addressBytes;
  return arch.calls.argumentsAt(view, Array(MAX_ARGUMENTS).fill(length), undefined).flatMap((place) => {
    if (place.kind === "register") return readingOf(timeline, place, call.cpu);
    const isReadable = place.kind === "memory" && view.translate(place.address) !== undefined;
    return isReadable ? readingOf(timeline, { address: place.address, length }, call.cpu) : [];
  });
}

function constantText({ debug }: Image, address: VirtualAddress): string {
  const segment = debug.segments.find(
    ({ virtualAddress, bytes }) => address >= virtualAddress && address < virtualAddress + bytes.length,
  );
  const offset = address - (segment?.virtualAddress ?? 0);
  const [text] = Buffer.from(segment?.bytes.subarray(offset, offset + MAX_TEXT_BYTES) ?? [])
    .toString("latin1")
    .split("\0");
  return debug.functionAt(address) ? "" : text;
}

/** Whether a fixed piece of a pattern stands in the line, over the passage's beginning. */
function covers(pattern: string, { line, index }: Passage): boolean {
  return pattern
    .split(CONVERSION)
    .flatMap((piece) => piece.split(/\r?\n/))
    .some((piece) => {
      const start = piece.trim() === "" ? -1 : line.text.lastIndexOf(piece, index);
      return start >= 0 && start + piece.length > index;
    });
}

function asText(
  image: Image,
  uses: readonly Use[],
  passage: Passage,
): Pick<PrintingCall, "text" | "values"> | undefined {
  const texts = uses.map(({ value }) => constantText(image, Number(value)));
  for (const [position, pattern] of texts.slice(0, TEXT_ARGUMENTS).entries()) {
    const conversions = pattern.match(CONVERSION) ?? [];
    const positions = conversions.map((_, index) => position + 1 + index).filter((index) => index < uses.length);
    const isString = (index: number): boolean => conversions[index - position - 1].endsWith("s");
    const holder = [position, ...positions.filter(isString)].find((index) => covers(texts[index], passage));
    const values = positions.filter((index) => !isString(index)).map((index) => uses[index]);
    if (holder !== undefined) return { text: uses[holder], values };
    const fixed = pattern.split(CONVERSION).map((piece) => piece.trim());
    // The passage begins in a number.
    if (values.length > 0 && !positions.some(isString) && fixed.every((piece) => passage.line.text.includes(piece)))
      return { text: undefined, values };
  }
  return undefined;
}

/** For a timeline that is at the call: the passage's first byte, where an argument points to bytes of its line. */
function asData({ timeline }: Slicer, call: Executed, uses: readonly Use[], { line, index }: Passage): Use | undefined {
  const view = timeline.view(call.cpu);
  for (const { value } of uses.slice(0, TEXT_ARGUMENTS + 1)) {
    let held = "";
    for (let address = Number(value); held.length < MAX_TEXT_BYTES * 10; address++) {
      const byte = view.read(address, 1)?.[0];
      if (!byte) break;
      held += String.fromCharCode(byte);
    }
    const whole = held.indexOf(line.text);
    const part = held === "" ? -1 : line.text.lastIndexOf(held.split("\n")[0] || held, index);
    const offset = whole >= 0 ? whole + index : part >= 0 ? index - part : held.length;
    if (offset < held.length) return readingOf(timeline, { address: Number(value) + offset, length: 1 }, call.cpu);
  }
  return undefined;
}

export async function printingCall(slicer: Slicer, passage: Passage): Promise<PrintingCall | undefined> {
  const { timeline } = slicer;
  timeline.seek(startOf(passage));
  const { cpu } = timeline.view();
  const frames = backtrace(timeline, cpu).filter(({ inlined, tailCalled }) => !inlined && !tailCalled);
  const callees = frames
    .slice(0, MAX_FRAMES)
    .filter(({ mode }, depth) => frames[depth + 1]?.mode === mode && !frames[depth + 1].trap)
    .map((frame) => ({ image: frame.image, file: frame.file, slot: returnAddressOf(timeline, cpu, frame) }));
  let data: PrintingCall | undefined;
  let worded: PrintingCall | undefined;
  for (const { image, file, slot } of callees.reverse()) {
    const call = image && (await slicer.callThatMade(slot));
    if (!call) continue;
    if (call.mode !== ((worded ?? data)?.call.mode ?? call.mode)) break;
    const uses = argumentsOf(slicer, call);
    const text = asText(image, uses, passage);
    if (text) worded = { call, ...text, byte: undefined };
    // A checking function beside its caller is handed a test's name, but decides by itself what to print.
    if (worded && image.placeOf(call.pc)?.file !== file) break;
    const byte = data ? undefined : asData(slicer, call, uses, passage);
    if (byte) data = { call, text: undefined, values: [], byte };
  }
  return worded ?? data;
}
