/** What a pane is. It says what to show; scrolling, selection, Enter and the frame around it are the same for all. */
import type { Explanation } from "../analyzer/finding.js";
import type { Step } from "../emulator/core/types.js";
import type { Debugger, ExecuteOptions, Reply } from "../replay/debugger/index.js";
import type { Area, Size } from "./layout.js";
import type { Line } from "./text.js";

/** What panes look at. They only read: whatever changes the debugger is a command. */
export interface Scene {
  debugger: Debugger;
  explanation: Explanation;
  /** For a run that may not be analysed yet: its explanation, once a command has made one. */
  analysed?: () => Explanation | undefined;
  /** The latest command that had something to say. */
  output?: { command: string; reply: Reply };
}

export interface Row {
  line: Line;
  /** The debugger command that Enter runs. */
  command?: string;
  /** The debugger command that W runs. */
  why?: string;
  /** It goes on from the row above, and is selected with it. */
  continues?: boolean;
}

export interface Content {
  /** Shown beside the title. */
  note?: Line;
  /** Shown at the far end of the title, if there is room. */
  legend?: Line;
  /** An array will do. Only the rows in view are asked for. */
  rows: { length: number; at(index: number): Row | undefined };
  /** The row that stands for now. The selection returns to it when it changes, and after every move. */
  anchor?: number;
  /** What is being shown. When it changes, the view starts again from the top. */
  subject?: unknown;
}

/** Keys of a pane's own, which work wherever the focus is. An action may return a debugger command to run. */
export interface PaneKeys {
  help: string;
  actions: Record<string, () => string | undefined>;
}

export interface Pane {
  title: string;
  /** For narrow slots. */
  shortTitle?: string;
  /** The key that shows it, which is underlined in the title. */
  key?: string;
  area: Area;
  /** What Enter does here, in a word or two. A pane without it has no selection, and just scrolls. */
  enter?: string;
  /** It has nothing to select or scroll, so Tab passes it by. */
  isPassive?: boolean;
  /** It fills the screen, and goes away when it loses the focus. */
  isTransient?: boolean;
  /** What `/` asks for. `submit` throws an Error to refuse the text. While it is awaited, it can be cancelled. */
  question?: {
    label: string;
    submit(text: string, options: ExecuteOptions): Promise<void> | void;
    complete?: (line: string) => string[];
  };
  keys?: PaneKeys;
  /** Never called while a search is moving the machine. */
  draw(size: Size): Content;
  /** Called before each draw of the screen, even while the pane is hidden. */
  observe?(): void;
  /** For content without bounds: the pane moves its own anchor, and draws the rows around it. */
  scroll?(rows: number): void;
}

export type PaneFactory = (scene: Scene) => Pane;

export function goTo(step: Step | undefined): string | undefined {
  return step === undefined ? undefined : `goto ${step}`;
}
