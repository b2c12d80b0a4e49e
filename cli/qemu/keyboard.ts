/** Standard input as the guest's serial line, with QEMU's Ctrl-A keys. */
import type { u8 } from "../../emulator/core/types.js";

const CTRL_A = 0x01;
const CTRL_C = 0x03;
/** A writer that is this far ahead of the guest has to wait. */
const MAX_WAITING = 64 * 1024;
const MAX_TAKEN = 4096;
const MAX_MONITOR_LINE = 200;
const MONITOR_PROMPT = "(qemu) ";
const KEYS = `
C-a h    print this help
C-a x    end the run
C-a c    switch between the console and a monitor, which knows only \`quit\`
C-a C-a  send C-a
`;

export class Keyboard {
  private waiting: u8[] = [];
  private isDiscarding = false;
  private afterPrefix = false;
  /** What has been typed at the monitor, while that has the keys. */
  private monitorLine: string | undefined;

  constructor(
    private readonly isMultiplexed: boolean,
    private readonly quit: () => void,
  ) {
    const { stdin } = process;
    if (stdin.isTTY) stdin.setRawMode(true);
    // The guest runs on at the end of the input.
    stdin.on("data", this.receive).on("error", () => {});
  }

  take(): Uint8Array {
    const taken = Uint8Array.from(this.waiting.splice(0, MAX_TAKEN));
    if (taken.length > 0 && this.waiting.length < MAX_WAITING) process.stdin.resume();
    return taken;
  }

  /** For when the machine has stopped for good, and only the Ctrl-A keys mean anything. */
  discard(): void {
    this.isDiscarding = true;
    this.waiting = [];
    process.stdin.resume();
  }

  close(): void {
    process.stdin.off("data", this.receive).pause();
    if (process.stdin.isTTY) process.stdin.setRawMode(false);
  }

  private readonly receive = (keys: Buffer): void => {
    for (const key of keys) {
      const { afterPrefix } = this;
      this.afterPrefix = this.isMultiplexed && !afterPrefix && key === CTRL_A;
      if (this.afterPrefix) continue;
      if (afterPrefix && key !== CTRL_A) this.command(String.fromCharCode(key));
      else if (this.monitorLine !== undefined) this.typeAtMonitor(this.monitorLine, String.fromCharCode(key));
      else if (key === CTRL_C && !this.isMultiplexed && process.stdin.isTTY) this.quit();
      else if (!this.isDiscarding) this.waiting.push(key);
    }
    if (this.waiting.length >= MAX_WAITING && !process.stdin.isTTY) process.stdin.pause();
  };

  private command(key: string): void {
    if (key === "h" || key === "?") process.stdout.write(KEYS);
    if (key === "x") {
      process.stdout.write("QEMU: Terminated\n");
      this.quit();
    }
    if (key !== "c") return;
    this.monitorLine = this.monitorLine === undefined ? "" : undefined;
    process.stdout.write(this.monitorLine === undefined ? "\n" : `\n${MONITOR_PROMPT}`);
  }

  /** Scripts end QEMU with Ctrl-A c and `quit`, too. */
  private typeAtMonitor(line: string, key: string): void {
    if (key === "\r" || key === "\n") {
      this.monitorLine = "";
      const isQuit = /^(q|quit)$/.test(line.trim());
      const refusal = line.trim() === "" ? "" : "faultline-qemu's monitor knows only `quit`. Ctrl-A c goes back.\n";
      process.stdout.write(isQuit ? "\n" : `\n${refusal}${MONITOR_PROMPT}`);
      if (isQuit) this.quit();
    } else if (key === "\x7f" || key === "\b") {
      this.monitorLine = line.slice(0, -1);
      if (line !== "") process.stdout.write("\b \b");
    } else if (/[ -~]/.test(key) && line.length < MAX_MONITOR_LINE) {
      this.monitorLine = line + key;
      process.stdout.write(key);
    }
  }
}
