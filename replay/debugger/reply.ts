/** What goes into the running of a command, and what comes out. */
import type { Step } from "../../emulator/core/types.js";

export interface ReplyLine {
  /** One line, safe to print. */
  text: string;
  /** The moment that the line is about. */
  step?: Step;
}

/** After an error the cursor is where it was, and `lines` holds what was printed before it. */
export interface Reply {
  lines: ReplyLine[];
  error?: string;
}

export interface ExecuteOptions {
  signal?: AbortSignal;
  /** Called now and then during a long search. */
  onProgress?(text: string): void;
}
