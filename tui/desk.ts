/** Which panes are in view, and which has the focus. */
import { type Area, CHROME_HEIGHT, type Layout, layOut, type Size, type Slot, slotsOf } from "./layout.js";
import type { Pane } from "./pane.js";
import { PaneWindow } from "./pane-window.js";

const TITLE_HEIGHT = 1;

export class Desk {
  readonly windows: PaneWindow[];
  focus: PaneWindow;
  /** The focused pane fills the screen. */
  isZoomed = false;
  /** Of the panes that share a slot, the first here is in front. */
  private stacking: PaneWindow[];

  constructor(
    panes: Pane[],
    private readonly lanes: number,
    public size: Size,
  ) {
    this.windows = panes.map((pane) => new PaneWindow(pane));
    this.stacking = [...this.windows];
    this.focus = this.frontOf(["story"]);
  }

  get layout(): Layout {
    const layout = layOut(this.size, this.lanes);
    if (!this.isZoomed && !this.focus.pane.isTransient) return layout;
    const { areas } = slotsOf(layout).find((slot) => this.holdsFocus(slot)) as Slot;
    return { areas, width: this.size.width, height: this.size.height - CHROME_HEIGHT };
  }

  frontOf(areas: Area[]): PaneWindow {
    return this.stacking.find(({ pane }) => areas.includes(pane.area)) as PaneWindow;
  }

  tabsOf({ areas }: Slot): PaneWindow[] {
    const front = this.frontOf(areas);
    if (front.pane.isTransient) return [front];
    return this.windows.filter(({ pane }) => areas.includes(pane.area) && !pane.isTransient);
  }

  resize(size: Size): void {
    this.size = size;
    this.show(this.focus);
  }

  show(window: PaneWindow): void {
    const rest = this.stacking.filter((other) => other !== window);
    const isTransient = ({ pane }: PaneWindow): number => Number(pane.isTransient ?? false);
    this.stacking = [window, ...rest.sort((a, b) => isTransient(a) - isTransient(b))];
    this.focus = window;
  }

  /** A second press of a pane's key brings back the pane that it covered. */
  toggle(window: PaneWindow): void {
    const { areas } = slotsOf(this.layout).find((slot) => this.holdsFocus(slot)) as Slot;
    const others = this.stacking.filter((other) => other !== window && !other.pane.isTransient);
    const covered = window.pane.isTransient ? others[0] : others.find(({ pane }) => areas.includes(pane.area));
    this.show(window === this.focus ? (covered ?? window) : window);
  }

  /** Goes back to the ordinary view, a stage at a time: out of a transient pane, out of zoom, and to the story. */
  close(): void {
    if (this.focus.pane.isTransient) this.toggle(this.focus);
    else if (this.isZoomed) this.isZoomed = false;
    else this.show(this.windows.find(({ pane }) => pane.area === "story") as PaneWindow);
  }

  focusNext(direction: 1 | -1): void {
    if (this.focus.pane.isTransient) this.toggle(this.focus);
    const fronts = slotsOf(layOut(this.size, this.lanes))
      .map(({ areas }) => this.frontOf(areas))
      .filter(({ pane }) => !pane.isPassive);
    this.show(fronts.at((fronts.indexOf(this.focus) + direction) % fronts.length) as PaneWindow);
  }

  /** Reads the machine, for the panes in view. */
  draw(moment: unknown): void {
    for (const { pane } of this.windows) pane.observe?.();
    for (const { areas, width, height } of slotsOf(this.layout)) {
      const window = this.frontOf(areas);
      window.draw({ width, height: height - TITLE_HEIGHT }, moment, window === this.focus);
    }
  }

  private holdsFocus({ areas }: Slot): boolean {
    return areas.includes(this.focus.pane.area);
  }
}
