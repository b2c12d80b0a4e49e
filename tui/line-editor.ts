/** The command line: readline's keys, history and completion. */

function commonPrefix(words: string[]): string {
  return words.reduce((prefix, word) => {
    let length = 0;
    while (length < prefix.length && prefix[length] === word[length]) length++;
    return prefix.slice(0, length);
  });
}

export class LineEditor {
  /** The text on each side of the caret. */
  before: string;
  after = "";
  /** What the last Tab could not choose between. */
  choices: string[] = [];
  private recalled: number;
  private draft = "";

  /** `complete` gives the whole lines that a line could become. `history` is oldest first. */
  constructor(
    readonly label: string,
    private readonly history: readonly string[] = [],
    private readonly complete: (line: string) => string[] = () => [],
    text = "",
  ) {
    this.before = text;
    this.recalled = history.length;
  }

  get text(): string {
    return this.before + this.after;
  }

  /** Line breaks in pasted text become spaces, so that nothing runs before the user presses Enter. */
  insert(text: string): void {
    this.before += text.replace(/[\r\n]+$/, "").replace(/[\r\n\t]+/g, " ");
  }

  press(key: string): void {
    const { before, after } = this;
    const previous = [...before].at(-1) ?? "";
    const next = [...after][0] ?? "";
    const upToPrevious = before.slice(0, before.length - previous.length);
    this.choices = [];
    if (key === "left" || key === "ctrl-b") this.set(upToPrevious, previous + after);
    else if (key === "right" || key === "ctrl-f") this.set(before + next, after.slice(next.length));
    else if (key === "home" || key === "ctrl-a") this.set("", this.text);
    else if (key === "end" || key === "ctrl-e") this.set(this.text, "");
    else if (key === "backspace") this.set(upToPrevious, after);
    else if (key === "delete" || key === "ctrl-d") this.set(before, after.slice(next.length));
    else if (key === "ctrl-w") this.set(before.slice(0, before.trimEnd().lastIndexOf(" ") + 1), after);
    else if (key === "ctrl-u") this.set("", after);
    else if (key === "ctrl-k") this.set(before, "");
    else if (key === "up" || key === "ctrl-p") this.recall(this.recalled - 1);
    else if (key === "down" || key === "ctrl-n") this.recall(this.recalled + 1);
    else if (key === "tab") this.completeWord();
    else if ([...key].length === 1) this.insert(key);
  }

  private set(before: string, after: string): void {
    this.before = before;
    this.after = after;
  }

  private recall(index: number): void {
    if (index < 0 || index > this.history.length) return;
    if (this.recalled === this.history.length) this.draft = this.text;
    this.recalled = index;
    this.set(this.history[index] ?? this.draft, "");
  }

  private completeWord(): void {
    const lines = this.complete(this.before);
    if (lines.length === 0) return;
    const prefix = commonPrefix(lines);
    if (prefix.length >= this.before.length) this.before = prefix;
    const wordStart = prefix.lastIndexOf(" ") + 1;
    if (lines.length > 1) this.choices = lines.map((line) => line.slice(wordStart));
  }
}
