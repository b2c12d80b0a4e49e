import { hex } from "../../base/numbers.js";
import { PAGE_SIZE } from "../../emulator/core/types.js";
import type { Region, RegionKind } from "../../replay/debugger/index.js";
import { counted } from "../numbers.js";
import type { Pane, Row, Scene } from "../pane.js";
import { type Line, type Span, span } from "../text.js";

/** Where pages of several kinds share a cell of the strip, the first of these is shown. */
const KINDS: Record<RegionKind, { glyph: Span; meaning: string }> = {
  beyond: { glyph: span("▓", "fault"), meaning: "beyond the size" },
  guard: { glyph: span("╳", "muted"), meaning: "guard" },
  mapped: { glyph: span("█", "good"), meaning: "mapped" },
  promised: { glyph: span("░", "absent"), meaning: "promised, absent" },
  kernel: { glyph: span("▒", "muted"), meaning: "kernel" },
};
const MAX_PAGE_WIDTH = 4;
/** Where the counts of pages line up, beyond the digits of two addresses. */
const COUNT_COLUMN = 26;
const MAX_REGIONS = 2000;

/** The process's own pages, from address 0: several cells for a page, or several pages for a cell. */
function strip(regions: Region[], width: number): Line {
  const pages = (regions.at(-1)?.end ?? 0) / PAGE_SIZE;
  const pagesPerCell = Math.ceil(pages / width);
  const cellWidth = Math.min(Math.max(Math.floor(width / pages), 1), MAX_PAGE_WIDTH);
  return Array.from({ length: Math.ceil(pages / pagesPerCell) }, (_, cell): Span => {
    const [from, to] = [cell, cell + 1].map((edge) => edge * pagesPerCell * PAGE_SIZE);
    const here = regions.filter(({ start, end }) => start < to && end > from);
    const glyph = Object.entries(KINDS).find(([name]) => here.some(({ kind }) => kind === name))?.[1].glyph;
    const text = (glyph?.text ?? " ").repeat(cellWidth > 2 ? cellWidth - 1 : cellWidth).padEnd(cellWidth);
    return { text, styles: glyph?.styles ?? [] };
  });
}

/** The address space of the process at the cursor, or the one that the kernel is working on. */
export function mapPane({ debugger: engine, explanation }: Scene): Pane {
  return {
    title: "Map",
    key: "m",
    area: "memory",
    enter: "walk",
    draw({ width }) {
      const other = engine.tableInHand;
      const inOther = other === undefined ? "" : ` root ${hex(other)}`;
      const { root, size, regions } = engine.addressSpace(other);
      if (root === undefined) return { rows: [{ line: [span("Paging is off.", "muted")] }] };
      const own = regions.filter(({ kind }) => kind !== "kernel");
      const kernel = regions.filter(({ kind }) => kind === "kernel");
      const [finding] = explanation.findings;
      const wanted = finding?.pid === engine.process?.pid ? finding?.address : undefined;
      const digits = (own.at(-1)?.end ?? 0).toString(16).length;
      const rowOf = ({ start, end, kind, writable }: Region): Row => {
        const { glyph, meaning } = KINDS[kind];
        const isWanted = typeof wanted === "number" && wanted >= start && wanted < end;
        const range = ` ${hex(start, digits)}-${hex(end - 1, digits)}  `;
        return {
          line: [
            glyph,
            kind === "kernel" ? span(range, "muted") : range,
            { ...glyph, text: `${meaning} `.padEnd(2 * digits + COUNT_COLUMN - range.length) },
            span(counted((end - start) / PAGE_SIZE, "page"), "muted"),
            span(writable || kind === "promised" ? "" : ", read-only", "muted"),
            span(isWanted ? ` ← ${hex(wanted)}` : "", "error"),
          ],
          command: `walk ${hex(isWanted ? wanted : start)}${inOther}`,
        };
      };
      const top = own.length > 0 ? [{ line: strip(own, width), command: `walk ${hex(wanted ?? 0)}${inOther}` }] : [];
      const whose = other === undefined ? "" : `${engine.walk(0, other).owner ?? "a former"} table`;
      const extent =
        size === undefined ? span(whose ? "" : "no process's memory", "muted") : `${whose && ", "}size ${hex(size)}`;
      return {
        note: [span(whose, "accent"), extent],
        rows: [...top, ...[...own, ...kernel].slice(0, MAX_REGIONS).map(rowOf)],
      };
    },
  };
}
