import type { ReadStream } from "node:tty";
import type { LiveConsole } from "../recorder/record.js";

const CTRL_A = 0x01;
const CTRL_C = 0x03;
const LINE_FEED = 0x0a;
const CARRIAGE_RETURN = 0x0d;

/** The user's keyboard as the guest's. Ctrl-A x ends the run, and Ctrl-A before Ctrl-A or Ctrl-C sends that key. */
export class TerminalConsole implements LiveConsole {
  ended = false;
  private readonly typed: number[] = [];
  private afterPrefix = false;

  constructor(
    private readonly terminal: ReadStream,
    private readonly interrupt: () => void,
  ) {
    terminal.setRawMode(true).on("data", this.receive).on("end", interrupt).on("error", interrupt);
    process.on("exit", this.close);
  }

  takeInput(): Uint8Array {
    return Uint8Array.from(this.typed.splice(0));
  }

  readonly close = (): void => {
    process.off("exit", this.close);
    this.terminal.off("data", this.receive).setRawMode(false).pause();
  };

  private readonly receive = (keys: Buffer): void => {
    for (const key of keys) {
      const { afterPrefix } = this;
      this.afterPrefix = !afterPrefix && key === CTRL_A;
      if (this.afterPrefix) continue;
      if (afterPrefix && String.fromCharCode(key).toLowerCase() === "x") this.ended = true;
      else if (!afterPrefix && key === CTRL_C) this.interrupt();
      else this.typed.push(key === CARRIAGE_RETURN ? LINE_FEED : key);
    }
  };
}
