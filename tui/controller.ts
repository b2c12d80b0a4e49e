/** Turns keys into debugger commands and changes of view. It knows nothing of Ink or of the terminal. */
import type { Step } from "../emulator/core/types.js";
import type { ExecuteOptions } from "../replay/debugger/index.js";
import { Desk } from "./desk.js";
import { type Input, KeyQueue } from "./key-queue.js";
import { commandKeysOf } from "./keys.js";
import { lanesOf } from "./lanes.js";
import { type Size, SMALLEST } from "./layout.js";
import { LineEditor } from "./line-editor.js";
import type { Pane, Scene } from "./pane.js";
import { createPanes } from "./panes/index.js";
import type { TerminalListener } from "./terminal.js";
import { type Line, span, widthOf } from "./text.js";

/** A command that ends sooner than this shows no progress, so that stepping does not blink. */
const PROGRESS_DELAY_MS = 150;
const INTERRUPTIONS = ["escape", "ctrl-c"];
const OUTPUT_KEY = "p";
const QUIT = /^(q|quit|exit)$/;
/** The source line and the moment, with which the debugger ends its report of every stop. */
const STOP_DETAILS = /^(0x\w+ +)?\d+( |$)|^\[step /;

export interface Search {
  command: string;
  progress: string;
  isShown: boolean;
  abort: AbortController;
}

export class Controller implements TerminalListener {
  readonly scene: Scene;
  desk: Desk;
  /** Resolves when the user quits. */
  readonly finished: Promise<void>;
  /** The cursor, as of the last time that the machine was at rest. */
  step: Step;
  message: Line | undefined;
  editor: LineEditor | undefined;
  /** While a command runs, the machine is wherever it has got to, and no pane may look at it. */
  search: Search | undefined;
  private submit: (text: string) => Promise<void> | void = () => {};
  private readonly queue: KeyQueue;
  /** What has been typed at each kind of prompt. */
  private readonly histories = new Map<string, string[]>();
  private finish = (): void => {};
  private hasQuit = false;

  /** `render` puts the controller's state on screen. */
  constructor(
    options: Scene,
    size: Size,
    private readonly render: () => void,
  ) {
    this.scene = { ...options };
    this.step = options.debugger.step;
    this.desk = this.createDesk(size);
    let fail: (error: unknown) => void;
    this.finished = new Promise((resolve, reject) => {
      [this.finish, fail] = [resolve, reject];
    });
    this.queue = new KeyQueue({
      batches: (key) => !this.editor && commandKeysOf(key)?.batches === true,
      handle: (input, count) => this.handle(input, count),
      draw: () => this.draw(),
      fail: (error) => fail(error),
    });
  }

  get isTooSmall(): boolean {
    return this.desk.size.width < SMALLEST.width || this.desk.size.height < SMALLEST.height;
  }

  get idle(): Promise<void> {
    return this.queue.idle;
  }

  press(key: string): void {
    if (this.search?.isShown && INTERRUPTIONS.includes(key)) this.cancelSearch();
    else this.queue.push({ key });
  }

  paste(text: string): void {
    this.queue.push({ text });
  }

  resize(size: Size): void {
    this.desk.resize(size);
    this.draw();
  }

  draw(): void {
    if (this.hasQuit) return;
    this.look();
    this.render();
  }

  private createDesk(size: Size): Desk {
    return new Desk(createPanes(this.scene), lanesOf(this.scene.debugger.trace).length, size);
  }

  /** Brings the panes up to date, unless a search has the machine. */
  private look(): void {
    if (this.search || this.isTooSmall) return;
    this.step = this.scene.debugger.step;
    this.desk.draw(this.scene.debugger.position);
  }

  private async handle(input: Input, count: number): Promise<void> {
    if (this.hasQuit) return;
    if ("text" in input) {
      // Pasted text is never taken for keys.
      if (!this.editor) this.openCommandLine();
      this.editor?.insert(this.editor.text ? input.text : input.text.replace(/^:/, ""));
    } else if (this.isTooSmall) {
      if (input.key === "q" || input.key === "ctrl-c") this.quit();
    } else if (this.editor) await this.edit(this.editor, input.key);
    else {
      this.message = undefined;
      const command = this.commandFor(input.key);
      if (command) await this.run(count > 1 ? `${command} ${count}` : command, false);
    }
  }

  /** Acts on a key that only changes the view, or else returns the command that it stands for. */
  private commandFor(key: string): string | undefined {
    const { desk } = this;
    const command = commandKeysOf(key)?.commands[key];
    if (command) return command;
    const action = desk.windows.map(({ pane }) => pane.keys?.actions[key]).find(Boolean);
    if (action) return action();
    // The keys before this one may not have been drawn yet, and it acts on what they lead to.
    this.look();
    if (key === "enter") return desk.focus.selectedRow?.command;
    if (key === "W") return desk.focus.selectedRow?.why ?? "why";
    if (key === "b")
      return desk.frontOf(["code"]).selectedRow?.command ?? this.say("There is no line to stop at here.");
    this.changeView(key);
    return undefined;
  }

  private changeView(key: string): void {
    const { desk } = this;
    const { focus } = desk;
    const named = desk.windows.find(({ pane }) => pane.key === key);
    if (named) desk.toggle(named);
    else if (key === "up" || key === "k") focus.move(-1);
    else if (key === "down" || key === "j") focus.move(1);
    else if (key === "pageup") focus.move(-focus.pageLength);
    else if (key === "pagedown" || key === " ") focus.move(focus.pageLength);
    else if (key === "home") focus.move(Number.NEGATIVE_INFINITY);
    else if (key === "end") focus.move(Number.POSITIVE_INFINITY);
    else if (key === "tab") desk.focusNext(1);
    else if (key === "shift-tab") desk.focusNext(-1);
    else if (key === "z") desk.isZoomed = !desk.isZoomed;
    else if (key === "escape") desk.close();
    else if (key === ":") this.openCommandLine();
    else if (key === "/") this.ask();
    else if (key === "q" || key === "ctrl-c") this.quit();
    else this.say(`The key ${key} does nothing. Press ? for the keys.`);
  }

  /** The keys that were typed ahead were meant for where the search would have ended. */
  private cancelSearch(): void {
    this.search?.abort.abort();
    this.queue.clear();
  }

  private say(text: string): undefined {
    this.message = [text];
  }

  private quit(): void {
    this.hasQuit = true;
    this.finish();
  }

  private historyOf(label: string): string[] {
    if (!this.histories.has(label)) this.histories.set(label, []);
    return this.histories.get(label) as string[];
  }

  private openCommandLine(): void {
    this.editor = new LineEditor(":", this.historyOf(":"), (line) => this.scene.debugger.complete(line));
    this.submit = (line) => (QUIT.test(line) ? this.quit() : line ? this.run(line, true) : undefined);
  }

  /** From a pane that has no question, `/` goes to the first that has. */
  private ask(): void {
    const { desk } = this;
    desk.show([desk.focus, ...desk.windows].find(({ pane }) => pane.question) ?? desk.focus);
    const question = desk.focus.pane.question as NonNullable<Pane["question"]>;
    const label = `${question.label}: `;
    this.editor = new LineEditor(label, this.historyOf(label), question.complete);
    this.submit = (text) =>
      this.attend(`the ${question.label}`, async (options) => {
        try {
          await question.submit(text, options);
        } catch (error) {
          this.message = options.signal?.aborted ? ["Cancelled."] : [span((error as Error).message, "error")];
        }
      });
  }

  private async edit(editor: LineEditor, key: string): Promise<void> {
    if (key === "enter") {
      const text = editor.text.trim();
      const history = this.historyOf(editor.label);
      if (text && history.at(-1) !== text) history.push(text);
      this.editor = undefined;
      await this.submit(text);
    } else if (key === "escape" || key === "ctrl-c" || (key === "backspace" && !editor.text)) this.editor = undefined;
    else editor.press(key);
  }

  /** A short reply goes on the message line, and a longer one to the output pane. */
  private async run(command: string, isTyped: boolean): Promise<void> {
    const { scene } = this;
    const before = scene.debugger.position;
    const reply = await this.attend(command, (options) => scene.debugger.execute(command, options));
    const explanation = scene.analysed?.() ?? scene.explanation;
    if (explanation !== scene.explanation) {
      scene.explanation = explanation;
      this.desk = this.createDesk(this.desk.size);
      if (!isTyped) return;
    }
    const { desk } = this;
    const hasMoved = scene.debugger.position !== before;
    // The panes show where a move ended, so only the reason for it is news.
    const frame = hasMoved && scene.debugger.describeFrame();
    const isNews = (text: string): boolean =>
      !frame || !(STOP_DETAILS.test(text) || text.replace(/^#\d+ +/, "") === frame);
    const news = reply.lines.map(({ text }) => text).filter((text) => text && isNews(text));
    this.message = reply.error ? [span(reply.error, "error")] : news.length > 0 ? [news.join("  ")] : undefined;
    if (desk.focus.pane.isTransient) desk.close();
    if (!isTyped && (hasMoved || reply.error)) return;
    const isLong = widthOf(this.message ?? []) >= desk.size.width || news.length > (hasMoved ? 3 : reply.error ? 0 : 1);
    if (isLong || (isTyped && !reply.error)) scene.output = { command, reply };
    if (!isLong) return;
    if (!reply.error) this.message = undefined;
    desk.show(desk.windows.find(({ pane }) => pane.key === OUTPUT_KEY) ?? desk.focus);
  }

  /** Shows the progress of work that turns out to be long, and lets the user cancel it. */
  private async attend<T>(command: string, work: (options: ExecuteOptions) => Promise<T>): Promise<T> {
    const search: Search = { command, progress: "", isShown: false, abort: new AbortController() };
    const timer = setInterval(() => {
      const { nextKey = "" } = this.queue;
      if (INTERRUPTIONS.includes(nextKey)) this.cancelSearch();
      else if (nextKey === "q") search.abort.abort();
      search.isShown = true;
      this.draw();
    }, PROGRESS_DELAY_MS);
    const onProgress = (text: string): void => {
      search.progress = text;
    };
    this.search = search;
    try {
      return await work({ signal: search.abort.signal, onProgress });
    } finally {
      clearInterval(timer);
      this.search = undefined;
    }
  }
}
