/** A terminal's screen, as `tmux capture-pane -e` gives it, drawn as SVG. */
import { rgbOf } from "../tui/theme.js";

const CELL = { width: 8.4, height: 18, baseline: 13.5 };
const MARGIN = 14;
const FONT = "ui-monospace, SFMono-Regular, Menlo, Consolas, 'DejaVu Sans Mono', monospace";
const DARK = { paper: "#15171c", ink: "#d8dbe2" };

/** Lines and blocks are drawn as shapes, so that they join in any font. Each is [left, top, width, height] in a cell. */
const [ACROSS, THICK_ACROSS, DOWN] = [
  [0, 0.475, 1, 0.05],
  [0, 0.44, 1, 0.12],
  [0.44, 0, 0.12, 1],
];
const [LEFT, RIGHT] = [
  [0, 0.475, 0.5, 0.05],
  [0.5, 0.475, 0.5, 0.05],
];
const SHAPES: Record<string, number[][] | undefined> = {
  "─": [ACROSS],
  "━": [THICK_ACROSS],
  "│": [DOWN],
  "┃": [[0.33, 0, 0.34, 1]],
  "┿": [THICK_ACROSS, [0.44, 0.15, 0.12, 0.7]],
  "┼": [ACROSS, DOWN],
  "├": [RIGHT, DOWN],
  "┤": [LEFT, DOWN],
  "┬": [ACROSS, [0.44, 0.5, 0.12, 0.5]],
  "▌": [[0, 0, 0.5, 1]],
};

interface Pen {
  color?: string;
  bold?: boolean;
  underline?: boolean;
  inverse?: boolean;
}

function withCodes(pen: Pen, codes: number[]): Pen {
  const [code, ...rest] = codes;
  if (code === undefined) return pen;
  if (code === 38) return withCodes({ ...pen, color: `rgb(${rgbOf(rest[1])})` }, rest.slice(2));
  const changes: Record<number, Pen> = {
    1: { bold: true },
    4: { underline: true },
    7: { inverse: true },
    22: { bold: false },
    24: { underline: false },
    27: { inverse: false },
    39: { color: undefined },
  };
  return withCodes(code === 0 ? {} : { ...pen, ...changes[code] }, rest);
}

const round = (value: number): number => Math.round(value * 10) / 10;

function rectangle(column: number, row: number, [left, top, width, height]: number[], fill: string): string {
  const [x, y] = [round((column + left) * CELL.width), round((row + top) * CELL.height)];
  return `<rect x="${x}" y="${y}" width="${round(width * CELL.width)}" height="${round(height * CELL.height)}" fill="${fill}"/>`;
}

function drawn(text: string, column: number, row: number, pen: Pen, colors: typeof DARK): string {
  const color = pen.color ?? colors.ink;
  const fill = pen.inverse ? colors.paper : color;
  const parts = pen.inverse ? [rectangle(column, row, [0, 0, text.length, 1], color)] : [];
  if (pen.underline) parts.push(rectangle(column, row, [0, 0.86, text.length, 0.06], fill));
  for (const { 0: run, index } of text.matchAll(/([─━])\1*|[!-~]+|\S/g)) {
    const shapes = SHAPES[run[0]]?.map(([left, top, width, height]) => [left, top, width * run.length, height]);
    const [x, y] = [round((column + index) * CELL.width), row * CELL.height + CELL.baseline];
    const escaped = run.replace(/[&<>]/g, (character) => `&#${character.charCodeAt(0)};`);
    const weight = pen.bold ? ' font-weight="bold"' : "";
    if (shapes) parts.push(...shapes.map((shape) => rectangle(column + index, row, shape, fill)));
    else parts.push(`<text x="${x}" y="${y}" fill="${fill}"${weight}>${escaped}</text>`);
  }
  return parts.join("");
}

/** Every character is taken to fill one cell. */
export function svgOf(screen: string, columns: number, rows: number, colors = DARK): string {
  let pen: Pen = {};
  const lines = screen.split("\n").map((line, row) => {
    let column = 0;
    const runs = line.split("\x1b[").map((part, index) => {
      const textStart = index === 0 ? 0 : part.indexOf("m") + 1;
      const codes = part.slice(0, textStart - 1).split(";");
      if (index > 0) pen = withCodes(pen, codes.map(Number));
      const text = part.slice(textStart);
      column += text.length;
      return text && drawn(text, column - text.length, row, pen, colors);
    });
    return runs.join("");
  });
  const [width, height] = [round(columns * CELL.width + 2 * MARGIN), rows * CELL.height + 2 * MARGIN];
  return `<svg xmlns="http://www.w3.org/2000/svg" width="${width}" height="${height}" viewBox="0 0 ${width} ${height}">
<title>Faultline's terminal interface, at the access that made the lab kernel panic</title>
<rect width="100%" height="100%" rx="10" fill="${colors.paper}"/>
<g transform="translate(${MARGIN} ${MARGIN})" font-family="${FONT}" font-size="14">
${lines.join("\n")}</g>
</svg>
`;
}
