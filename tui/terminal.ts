/** The real terminal: taking it over, painting it, reading its keys, and giving it back however the process ends. */
import { constants } from "node:os";
import { emitKeypressEvents, type Interface, type Key } from "node:readline";
import { Writable } from "node:stream";
import type { Size } from "./layout.js";

const ENTER = "\x1b[?1049h\x1b[?25l\x1b[?7l\x1b[?2004h"; // alternate screen, no cursor, no wrapping, bracketed paste
const LEAVE = "\x1b[0m\x1b[?2004l\x1b[?7h\x1b[?25h\x1b[?1049l";
const BEGIN_UPDATE = "\x1b[?2026h";
const END_UPDATE = "\x1b[?2026l";
const ERASE_LINE = "\x1b[2K";
/** How long after an Esc the rest of an escape sequence may still arrive. */
const ESCAPE_TIMEOUT_MS = 40;
const FATAL_SIGNALS = ["SIGINT", "SIGTERM", "SIGHUP", "SIGQUIT"] as const;
const DEFAULT_SIZE: Size = { width: 80, height: 24 };

export interface TerminalListener {
  /** A printable key is its character; any other has a name, such as `left`, `enter`, `shift-tab` or `ctrl-r`. */
  press(key: string): void;
  paste(text: string): void;
  resize(size: Size): void;
}

/** Esc and a key in quick succession arrive as one key with `meta` set. */
export function keyNames({ sequence = "", name, ctrl, meta, shift }: Key): string[] {
  if (name === "escape") return ["escape"];
  const prefix = meta ? ["escape"] : [];
  const text = meta ? sequence.slice(1) : sequence;
  if (/^\P{Cc}$/u.test(text)) return [...prefix, text];
  if (name === undefined || name === "undefined") return [];
  return [...prefix, `${ctrl ? "ctrl-" : ""}${shift ? "shift-" : ""}${name === "return" ? "enter" : name}`];
}

export class Terminal {
  /** Ink writes whole frames here. Left to itself, it clears the screen for each frame that fills it. */
  readonly frames: NodeJS.WriteStream;
  private painted: string[] = [];
  private readonly undoings: (() => void)[] = [];

  constructor(
    private readonly input: NodeJS.ReadStream,
    private readonly output: NodeJS.WriteStream,
  ) {
    const frames = new Writable({
      decodeStrings: false,
      write: (frame: string, _encoding, done) => {
        if (frame && this.undoings.length > 0) this.paint(frame.split("\n"));
        done();
      },
    });
    this.frames = Object.defineProperty(frames, "columns", { get: () => this.size.width }) as NodeJS.WriteStream;
  }

  get size(): Size {
    return { width: this.output.columns || DEFAULT_SIZE.width, height: this.output.rows || DEFAULT_SIZE.height };
  }

  open(listener: TerminalListener): void {
    const { input, output } = this;
    const die = (signal: (typeof FATAL_SIGNALS)[number]): void => {
      this.close();
      // Once the terminal has gone, Node's own exit handlers can abort on it. The signal's default action runs none.
      process.kill(process.pid, signal);
      process.exit(128 + constants.signals[signal]);
    };
    for (const signal of FATAL_SIGNALS) this.listen(process, signal, () => die(signal));
    for (const event of ["exit", "uncaughtExceptionMonitor"]) this.listen(process, event, () => this.close());
    for (const stream of [input, output]) this.listen(stream, "error", () => die("SIGHUP"));
    this.listen(input, "end", () => die("SIGHUP"));
    this.listen(output, "resize", () => {
      this.painted = [];
      listener.resize(this.size);
    });

    let pasted: string | undefined;
    emitKeypressEvents(input, { escapeCodeTimeout: ESCAPE_TIMEOUT_MS } as unknown as Interface);
    this.listen(input, "keypress", (_text: string | undefined, key: Key) => {
      if (key.name === "paste-start") pasted = "";
      else if (key.name === "paste-end") {
        listener.paste(pasted ?? "");
        pasted = undefined;
      } else if (pasted !== undefined) pasted += key.sequence;
      else for (const name of keyNames(key)) listener.press(name);
    });
    input.setRawMode(true).resume();
    output.write(ENTER);
    this.undoings.push(() => {
      // A terminal that has hung up cannot be restored, and says so with errors.
      for (const stream of [input, output]) stream.once("error", () => {});
      output.write(LEAVE);
      input.setRawMode(false).pause();
    });
  }

  close(): void {
    for (const undo of this.undoings.splice(0).reverse()) undo();
  }

  private listen<Arguments extends unknown[]>(
    emitter: NodeJS.EventEmitter,
    event: string,
    handler: (...values: Arguments) => void,
  ): void {
    const listener = handler as (...values: unknown[]) => void;
    emitter.on(event, listener);
    this.undoings.push(() => emitter.off(event, listener));
  }

  /** Rewrites the rows that changed, in one write. */
  private paint(lines: string[]): void {
    const rows = Array.from({ length: this.size.height }, (_, row) => lines[row] ?? "");
    const changes = rows.map((line, row) => (line === this.painted[row] ? "" : `\x1b[${row + 1}H${ERASE_LINE}${line}`));
    this.painted = rows;
    if (changes.some(Boolean)) this.output.write(BEGIN_UPDATE + changes.join("") + END_UPDATE);
  }
}
