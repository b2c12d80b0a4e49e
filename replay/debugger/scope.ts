/** Frames with the debugger's own variables. */

import type { Inspector } from "../../emulator/core/inspector.js";
import type { Frame } from "../backtrace.js";
import { integerValue, pointerTo, type Scope, type Value } from "../expressions/index.js";
import { frameScope } from "../frame-scope.js";
import type { Trace } from "../trace.js";
import { processType } from "../waiting-program.js";
import type { Session } from "./session.js";

export const CONVENIENCE_VARIABLES = ["$proc", "$pid", "$cpu", "$step"];

/** A pointer to the running process's record, with the kernel's own type. */
function currentProcess(trace: Trace, view: Inspector): Value | undefined {
  const type = processType(trace);
  return type && integerValue(trace.kernel.currentRecord(view) ?? 0, pointerTo(trace.arch, type));
}

function convenienceVariable(session: Session, view: Inspector, name: string): Value | number | undefined {
  const { values, trace, timeline } = session;
  if (name === "") return values.at(-1);
  if (/^\d+$/.test(name)) return values.at(Number(name) - 1);
  if (/^\$\d*$/.test(name)) return values.at(-1 - Number(name.slice(1) || 1));
  if (name === "proc") return currentProcess(trace, view);
  if (name === "pid") return trace.kernel.currentPid(view) ?? 0;
  if (name === "cpu") return view.cpu;
  return name === "step" ? timeline.step : undefined;
}

export function sessionScope(session: Session, view: Inspector, frames: readonly Frame[], index: number): Scope {
  return {
    ...frameScope(session.trace, view, frames, index),
    variable: (name) => convenienceVariable(session, view, name),
  };
}

/** Of a frame at the cursor, by default the selected one. */
export function scopeOf(session: Session, index = session.cursor.position.frame): Scope {
  return sessionScope(session, session.cursor.view, session.cursor.frames, index);
}
