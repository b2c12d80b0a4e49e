import type { Size } from "./layout.js";
import { clamp } from "./numbers.js";
import type { Content, Pane, Row } from "./pane.js";
import { type Line, span, wrap } from "./text.js";

/** The column on the left that holds the selection's bar. */
const GUTTER = 1;
const SCROLL_MARGIN = 3;

export interface Drawing {
  note: Line;
  legend: Line;
  lines: Line[];
  /** Whether there are rows out of view. */
  above: boolean;
  below: boolean;
}

/** A pane with its scroll position and selection. */
export class PaneWindow {
  /** What it showed last, which stays on screen while a search has the machine. */
  drawing: Drawing = { note: [], legend: [], lines: [], above: false, below: false };
  private content: Content = { rows: [] };
  private size: Size = { width: 0, height: 0 };
  private selected = 0;
  private top = 0;
  private drawnAt: unknown;

  constructor(readonly pane: Pane) {}

  get selectedRow(): Row | undefined {
    return this.content.rows.at(this.selected);
  }

  get pageLength(): number {
    return Math.max(this.size.height - 1, 1);
  }

  /** `moment` differs whenever the debugger has moved. */
  draw(size: Size, moment: unknown, hasFocus: boolean): void {
    const previous = this.content;
    const isResized = size.height !== this.size.height;
    this.size = size;
    this.content = this.contentFor({ width: size.width - GUTTER - 1, height: size.height });
    const { rows, anchor, note = [], legend = [] } = this.content;
    const isNew = this.content.subject !== previous.subject;
    if (isNew) this.top = this.selected = 0;
    const hasJumped = anchor !== undefined && (isNew || anchor !== previous.anchor || moment !== this.drawnAt);
    if (hasJumped || (this.pane.scroll && anchor !== undefined)) this.selected = anchor;
    this.drawnAt = moment;
    this.selected = clamp(this.selected, 0, rows.length - 1);
    const last = this.groupEnd(this.selected);
    if (this.pane.scroll) this.top = this.selected - (this.pane.enter ? Math.floor(size.height / 2) : 0);
    else if (this.pane.enter || hasJumped) this.reveal(last, hasJumped || isResized);
    this.top = clamp(this.top, 0, rows.length - size.height);

    const showsBar = this.pane.enter !== undefined && hasFocus;
    const lines: Line[] = [];
    for (let index = this.top; index < Math.min(this.top + size.height, rows.length); index++) {
      const isSelected = showsBar && index >= this.selected && index <= last;
      lines.push([isSelected ? span("▌", "accent") : " ", ...(rows.at(index)?.line ?? [])]);
    }
    const isBounded = !this.pane.scroll;
    const below = isBounded && this.top + size.height < rows.length;
    this.drawing = { note, legend, lines, above: isBounded && this.top > 0, below };
  }

  /** Moves the selection by about that many rows, and at least to the next group. */
  move(by: number): void {
    const { rows } = this.content;
    if (this.pane.scroll) this.pane.scroll(by);
    else if (!this.pane.enter) this.top = clamp(this.top + by, 0, rows.length - this.size.height);
    else {
      const last = this.groupEnd(this.selected);
      // A group that is taller than the window is scrolled through.
      if (by === 1 && last >= this.top + this.size.height) this.top++;
      else {
        this.selected = clamp(by > 0 ? Math.max(this.selected + by, last + 1) : this.selected + by, 0, rows.length - 1);
        while (this.selected > 0 && rows.at(this.selected)?.continues) this.selected--;
      }
    }
  }

  /** A damaged trace or odd debug information costs one pane, not the session. */
  private contentFor(size: Size): Content {
    try {
      return this.pane.draw(size);
    } catch (error) {
      return { rows: wrap((error as Error).message, size.width).map((text) => ({ line: [span(text, "error")] })) };
    }
  }

  private groupEnd(first: number): number {
    let last = first;
    while (last + 1 < this.content.rows.length && this.content.rows.at(last + 1)?.continues) last++;
    return last;
  }

  private reveal(last: number, mayCenter: boolean): void {
    const { height } = this.size;
    const spare = height - (last - this.selected + 1);
    if (spare < 0) {
      this.top = clamp(this.top, this.selected, last - height + 1);
      return;
    }
    const margin = Math.min(SCROLL_MARGIN, Math.floor(spare / 3));
    const top = clamp(this.top, last + margin - height + 1, this.selected - margin);
    this.top = mayCenter && Math.abs(top - this.top) > 1 ? this.selected - Math.floor(spare / 2) : top;
  }
}
