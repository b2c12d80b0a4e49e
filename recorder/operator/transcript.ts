/** The guest's console as someone who sits at it sees it: the serial port or, until that is used, the display. */

import type { Machine } from "../../emulator/core/machine.js";
import type { Input } from "../../emulator/core/machine-types.js";
import { type Nanoseconds, SECOND } from "../../emulator/core/types.js";
import type { ConsoleLog } from "../logs/console-log.js";
import { asBytes } from "./judge.js";

export const DEFAULT_PROMPT = "$ ";
/** How long the printer of a prompt has to stay silent. Text that only ends like a prompt needs longer. */
export const PROMPT_SILENCE = 300_000;
const DOUBTFUL_PROMPT_SILENCE = 0.1 * SECOND;

export class Transcript {
  screen = "";
  /** The process that printed last, and when it last printed or ran. */
  printer: number | null = null;
  printerBusyAt: Nanoseconds = 0;
  private readonly serialPrompt: string;
  private screenChanges = 0;
  /** How much had been printed when the guest was last found waiting. */
  private answered = 0;

  constructor(
    private readonly machine: Machine,
    private readonly serial: ConsoleLog,
    private readonly givenPrompt: string,
  ) {
    this.serialPrompt = asBytes(givenPrompt);
  }

  get device(): Input["device"] {
    return this.serial.length === 0 && this.screen !== "" ? "keyboard" : "serial";
  }

  /** Grows with all output. */
  get printed(): number {
    return this.serial.length + this.screenChanges;
  }

  get isAnswered(): boolean {
    return this.printed === this.answered;
  }

  get lastLine(): string {
    const { text } = this;
    return text.slice(text.lastIndexOf("\n") + 1);
  }

  get prompt(): string {
    return this.serial.length > 0 ? this.serialPrompt : this.givenPrompt.trimEnd();
  }

  get endsLikePrompt(): boolean {
    return this.text.endsWith(this.prompt);
  }

  private get text(): string {
    return this.serial.length > 0 ? this.serial.tail : this.screen;
  }

  answer(): void {
    this.answered = this.printed;
  }

  /** Returns whether the display is the console, and has changed. */
  readScreen(): boolean {
    const screen = this.serial.length === 0 ? this.machine.screenText : this.screen;
    if (screen === this.screen) return false;
    this.screen = screen;
    this.screenChanges++;
    this.printerBusyAt = this.machine.now;
    return true;
  }

  /** Whether a new prompt stands, by the text alone. With `hasJobs`, other output may have followed it. */
  showsPrompt(hasJobs: boolean): boolean {
    const { text, prompt } = this;
    if (this.isAnswered) return false;
    const silence = this.machine.now - this.printerBusyAt;
    if (text === prompt || text.endsWith(`\n${prompt}`)) return silence >= PROMPT_SILENCE;
    const isThere = hasJobs ? text.slice(this.answered - this.printed).includes(prompt) : false;
    return (isThere || text.endsWith(prompt)) && silence >= DOUBTFUL_PROMPT_SILENCE;
  }
}
