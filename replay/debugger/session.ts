import type { Step } from "../../emulator/core/types.js";
import type { Value } from "../expressions/index.js";
import type { Timeline } from "../timeline.js";
import type { Trace } from "../trace.js";
import type { BreakpointTable } from "./breakpoint.js";
import type { Cursor, Position } from "./cursor.js";
import type { ExecuteOptions } from "./reply.js";

export const LANDMARK_NAMES = ["cause", "access", "symptom"] as const;

/** The steps of the first finding's sites. */
export type Landmarks = Partial<Record<(typeof LANDMARK_NAMES)[number], Step>>;

export interface Display {
  /** What followed `display`: a format, if any, and an expression. */
  argument: string;
  /** The function whose locals it uses. */
  within: string | undefined;
}

/** Everything that commands read and change. */
export interface Session {
  readonly timeline: Timeline;
  readonly trace: Trace;
  readonly cursor: Cursor;
  readonly breakpoints: BreakpointTable;
  readonly marks: Map<string, Position>;
  /** Where `undo` and `redo` lead, nearest last. */
  readonly past: Position[];
  readonly future: Position[];
  /** `$1`, `$2` and so on. */
  readonly values: Value[];
  /** Number n is at index n - 1. One that was removed leaves a gap. */
  readonly displays: (Display | undefined)[];
  /** Where a bare `list` or `x` goes on from. */
  readonly resume: {
    list?: { file: string; first: number; last: number };
    examine?: { address: number; format: string; size: number };
  };
  /** It may move the timeline. */
  findLandmarks(options: ExecuteOptions): Promise<Landmarks>;
}
