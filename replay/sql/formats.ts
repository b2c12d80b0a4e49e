/** Results as text, a part at a time. Nothing from a trace comes out as a control character or a formula. */

import stringWidth from "string-width";
import { ARCHITECTURES } from "../../arch/index.js";
import { inertJson, inertLine } from "../inert-text.js";
import { hexOf } from "./functions.js";
import type { SqlValue } from "./protocol.js";

export const FORMATS = ["table", "csv", "json"] as const;
export type Format = (typeof FORMATS)[number];

/** Turns one statement's result into text. Each method returns what can be printed now. */
export interface ResultWriter {
  add(rows: SqlValue[][]): string;
  /** Gives up what is being held back, because more rows are slow to come. */
  flush(): string;
  end(): string;
}

/** Columns that a table shows in hex. */
const HEX_COLUMN = /^(pc|cr2|root|frame|flags|[pv]addr|(\w+_)?address|(old|new)_value)$/;
const REGISTER_COLUMNS = new Set(ARCHITECTURES.flatMap(({ registers }) => registers.general));
/** A number below this is no small negative one, but a word with its top bit set. */
const LEAST_DECIMAL = -(2 ** 31);
/** A table takes the widths of its columns from this many rows. Later values may stick out. */
const MEASURED_ROWS = 1000;
const MEASURED_CHARACTERS = 1 << 20;
const WIDEST_PADDING = 100;
const GAP = "  ";
const PLAIN_ASCII = /^[ -~]*$/;
/** What makes a spreadsheet take a field for a formula. */
const FORMULA = /^\s*[=+\-@＝＋－＠]/;

function blobText(bytes: Uint8Array): string {
  return Buffer.from(bytes).toString("hex");
}

function widthOf(text: string): number {
  return PLAIN_ASCII.test(text) ? text.length : stringWidth(text);
}

function isNumber(value: SqlValue): value is number | bigint {
  return typeof value === "number" || typeof value === "bigint";
}

/** A value as a table shows it. */
export function cellText(value: SqlValue, column: string): string {
  if (value === null) return "";
  if (value instanceof Uint8Array) return `x'${blobText(value)}'`;
  if (typeof value === "string") return inertLine(value.replaceAll("\n", "\\n"));
  const isHex = HEX_COLUMN.test(column) || REGISTER_COLUMNS.has(column);
  const isInteger = typeof value === "bigint" || Number.isSafeInteger(value);
  return isHex && isInteger && (value >= 0 || value < LEAST_DECIMAL) ? hexOf(value) : String(value);
}

class TableWriter implements ResultWriter {
  private held: string[][] = [];
  private heldCharacters = 0;
  private widths: number[] | undefined;
  private readonly alignsRight: (boolean | undefined)[] = [];

  constructor(private readonly columns: string[]) {}

  add(rows: SqlValue[][]): string {
    for (const row of rows) {
      const cells = row.map((value, index) => {
        if (value !== null && !this.widths) this.alignsRight[index] ??= isNumber(value);
        return cellText(value, this.columns[index]);
      });
      this.held.push(cells);
      for (const cell of cells) this.heldCharacters += cell.length;
    }
    const isMeasured = this.widths || this.held.length >= MEASURED_ROWS || this.heldCharacters >= MEASURED_CHARACTERS;
    return isMeasured ? this.end() : "";
  }

  flush(): string {
    return this.held.length > 0 ? this.end() : "";
  }

  end(): string {
    const lines = this.held;
    this.held = [];
    if (!this.widths) {
      const names = this.columns.map((name) => cellText(name, ""));
      this.widths = names.map((name, index) =>
        Math.min(
          lines.reduce((widest, cells) => Math.max(widest, widthOf(cells[index])), widthOf(name)),
          WIDEST_PADDING,
        ),
      );
      lines.unshift(
        names,
        this.widths.map((width) => "-".repeat(width)),
      );
    }
    const { widths } = this;
    const pad = (cell: string, index: number): string => {
      const padding = " ".repeat(Math.max(widths[index] - widthOf(cell), 0));
      return this.alignsRight[index] ? padding + cell : cell + padding;
    };
    return lines.map((cells) => `${cells.map(pad).join(GAP).trimEnd()}\n`).join("");
  }
}

export function csvField(value: SqlValue): string {
  if (value === null) return "";
  if (isNumber(value)) return String(value);
  if (value instanceof Uint8Array) return blobText(value);
  const text = (FORMULA.test(value) ? "'" : "") + value.split("\n").map(inertLine).join("\n");
  return text === "" || /[",;\n]/.test(text) ? `"${text.replaceAll('"', '""')}"` : text;
}

function csvWriter(columns: string[]): ResultWriter {
  let header: SqlValue[][] = [columns];
  const add = (rows: SqlValue[][]): string => {
    const lines = [...header, ...rows].map((row) => `${row.map(csvField).join(",")}\n`);
    header = [];
    return lines.join("");
  };
  return { add, flush: () => "", end: () => add([]) };
}

function jsonValue(value: SqlValue): string {
  if (value instanceof Uint8Array) return `"${blobText(value)}"`;
  // JSON has no infinity, but every parser reads this as one.
  return isNumber(value) ? String(value).replace("Infinity", "9e999") : inertJson(value);
}

/** Keys for a row object: a name that is taken gets `:1`, `:2` and so on, as in SQLite's subqueries. */
export function distinctNames(columns: string[]): string[] {
  const taken = new Set(columns);
  return columns.map((column, index) => {
    if (columns.indexOf(column) === index) return column;
    let copy = 1;
    while (taken.has(`${column}:${copy}`)) copy++;
    taken.add(`${column}:${copy}`);
    return `${column}:${copy}`;
  });
}

function jsonWriter(columns: string[]): ResultWriter {
  const keys = distinctNames(columns).map((name) => `${inertJson(name)}:`);
  let count = 0;
  const rowText = (row: SqlValue[]): string =>
    `${count++ === 0 ? "[" : ","}\n{${row.map((value, index) => keys[index] + jsonValue(value)).join(",")}}`;
  return { add: (rows) => rows.map(rowText).join(""), flush: () => "", end: () => (count === 0 ? "[]\n" : "\n]\n") };
}

export function resultWriter(format: Format, columns: string[]): ResultWriter {
  if (format === "table") return new TableWriter(columns);
  return format === "csv" ? csvWriter(columns) : jsonWriter(columns);
}
