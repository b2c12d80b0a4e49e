import { execFileSync, spawnSync } from "node:child_process";
import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { setTimeout } from "node:timers/promises";

const POLL_MS = 25;
const PATIENCE_MS = 60_000;

export function shellQuoted(words: string[]): string {
  return words.map((word) => `'${word.replaceAll("'", "'\\''")}'`).join(" ");
}

/** A real terminal with a shell script in it, on a tmux server of its own. */
export class Tmux {
  private readonly folder = mkdtempSync(join(tmpdir(), "faultline-tmux-"));
  private readonly options = ["-u", "-S", join(this.folder, "socket"), "-f", "/dev/null"];

  /** The terminal stays as the script leaves it, until `close`. */
  constructor(script: string, width: number, height: number) {
    const size = ["-x", String(width), "-y", String(height)];
    const shell = ["sh", "-c", `unset NO_COLOR; ${script}; exec sleep 600`];
    this.run("start-server", ";", "set", "-g", "status", "off", ";", "new-session", "-d", ...size, ...shell);
  }

  run(...words: string[]): string {
    return execFileSync("tmux", [...this.options, ...words], { encoding: "utf8" });
  }

  /** Keys by tmux's names: `Enter`, `Left`, `C-c`, `q`. */
  press(...keys: string[]): void {
    this.run("send-keys", "--", ...keys);
  }

  /** Text in one burst, as from a very fast typist. */
  type(text: string): void {
    this.run("send-keys", "-l", "--", text);
  }

  paste(text: string): void {
    this.run("set-buffer", "--", text, ";", "paste-buffer", "-p");
  }

  resize(width: number, height: number): void {
    this.run("resize-window", "-x", String(width), "-y", String(height));
  }

  /** One of tmux's variables, such as `alternate_on`. */
  variable(name: string): string {
    return this.run("display-message", "-p", `#{${name}}`).trim();
  }

  screen(): string {
    return this.run("capture-pane", "-p");
  }

  /** The screen with its colours and attributes, as escape sequences. */
  styledScreen(): string {
    return this.run("capture-pane", "-p", "-e");
  }

  /** The screen, as soon as it shows all of these. */
  async waitFor(...wanted: (string | RegExp)[]): Promise<string> {
    for (const deadline = Date.now() + PATIENCE_MS; ; await setTimeout(POLL_MS)) {
      const screen = this.screen();
      const absent = wanted.filter((part) => (typeof part === "string" ? !screen.includes(part) : !part.test(screen)));
      if (absent.length === 0) return screen;
      if (Date.now() > deadline) throw new Error(`the screen never showed ${absent.join(" and ")}:\n${screen}`);
    }
  }

  close(): void {
    spawnSync("tmux", [...this.options, "kill-server"]);
    rmSync(this.folder, { recursive: true, force: true });
  }
}
