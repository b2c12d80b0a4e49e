/** Styled lines, measured in terminal cells. All text passes through `clip`, which is where it is made inert. */
import stringWidth from "string-width";
import { inertText } from "../replay/inert-text.js";
import { type Style, styled } from "./theme.js";

export interface Span {
  text: string;
  styles: readonly Style[];
}

export type Line = readonly (Span | string)[];

const TAB_STOP = 8;
/** Printable ASCII, and the arrows, boxes and shapes that the interface is drawn with: a cell each. */
const NARROW = /^[ -~·×…›←-↓↵─-◼]*$/;
const LETTER_WITH_MARKS = /^\p{L}(?:(?!\p{Variation_Selector})\p{M}){1,3}$/u;
/** Terminals disagree on the width of these, or of what they join. */
const UNCERTAIN =
  /[\p{Cf}\p{M}\p{Cs}\p{Cn}\p{Emoji_Modifier}\p{Regional_Indicator}\p{Default_Ignorable_Code_Point}\n]/gu;
const graphemes = new Intl.Segmenter();

export function span(text: string, ...styles: Style[]): Span {
  return { text, styles };
}

function spanOf(part: Span | string): Span {
  return typeof part === "string" ? span(part) : part;
}

export function restyle(line: Line, ...styles: Style[]): Span[] {
  return line.map(spanOf).map((part) => span(part.text, ...part.styles, ...styles));
}

export function plain(line: Line): string {
  return line.map((part) => spanOf(part).text).join("");
}

function spelledOut(character: string): string {
  return character === "\n" ? "\\n" : `\\u${character.codePointAt(0)?.toString(16).padStart(4, "0")}`;
}

/** What a terminal may be shown of some text that starts at a column, a character at a time, with widths. */
function* cells(text: string, column: number): Generator<[string, number]> {
  for (const { segment } of graphemes.segment(inertText(text).normalize())) {
    let parts = [segment];
    if (segment === "\t") parts = [..." ".repeat(TAB_STOP - (column % TAB_STOP))];
    else if (!LETTER_WITH_MARKS.test(segment)) parts = [...segment.replace(UNCERTAIN, spelledOut)];
    for (const part of parts) {
      const width = NARROW.test(part) ? 1 : stringWidth(part);
      column += width;
      yield [part, width];
    }
  }
}

/** As much of a line as goes into `limit` cells. */
function take(line: Line, limit: number): { spans: Span[]; width: number; isCut: boolean } {
  const spans: Span[] = [];
  let width = 0;
  let isCut = false;
  for (const { text, styles } of line.map(spanOf)) {
    let shown = "";
    if (NARROW.test(text)) {
      shown = text.slice(0, limit - width);
      isCut = shown.length < text.length;
      width += shown.length;
    } else {
      for (const [character, size] of cells(text, width)) {
        isCut = width + size > limit;
        if (isCut) break;
        shown += character;
        width += size;
      }
    }
    const last = spans.at(-1);
    if (last?.styles === styles) last.text += shown;
    else if (shown) spans.push({ text: shown, styles });
    if (isCut) break;
  }
  return { spans, width, isCut };
}

export function widthOf(line: Line): number {
  return take(line, Number.POSITIVE_INFINITY).width;
}

/** The line made inert, with tabs expanded, and cut to `width` with an ellipsis if it is longer. */
export function clip(line: Line, width: number): Span[] {
  if (width <= 0) return [];
  const whole = take(line, width);
  return whole.isCut ? [...take(whole.spans, width - 1).spans, span("…", "muted")] : whole.spans;
}

/** Exactly `width` cells. */
export function pad(line: Line, width: number): Line {
  const spans = clip(line, width);
  return [...spans, " ".repeat(Math.max(width - widthOf(spans), 0))];
}

/** One line at each edge. The right one is kept whole. */
export function spread(left: Line, right: Line, width: number): Line {
  return [...pad(left, width - widthOf(right) - 1), " ", ...right];
}

/** Breaks text at spaces, and inside a word only if that is longer than a line. */
export function wrap(text: string, width: number): string[] {
  const lines: string[] = [];
  let rest = plain(clip([text], Number.POSITIVE_INFINITY));
  for (;;) {
    const { spans, isCut } = take([rest], Math.max(width, 2));
    if (!isCut) return [...lines, rest];
    const most = plain(spans).length;
    const space = rest.lastIndexOf(" ", most);
    lines.push(rest.slice(0, space > 0 ? space : most));
    rest = rest.slice(space > 0 ? space + 1 : most);
  }
}

export function toAnsi(line: Line, width: number, hasColor: boolean): string {
  return clip(line, width)
    .map(({ text, styles }) => (styles.length > 0 ? styled(text, styles, hasColor) : text))
    .join("")
    .trimEnd();
}
