/** Notices the commands whose program a shell's child asked for and never got. */
import type { Inspector } from "../../emulator/core/inspector.js";
import type { Symbols } from "../kernel/symbols.js";
import type { Incarnation } from "./process-log.js";

const MAX_NAME_BYTES = 64;
const MAX_FAILURES = 20;

function textAt(view: Inspector, address: number): string {
  const bytes: number[] = [];
  for (
    let byte = view.readNumber(address, 1);
    byte && bytes.length < MAX_NAME_BYTES;
    byte = view.readNumber(address + bytes.length, 1)
  )
    bytes.push(byte);
  return Buffer.from(bytes).toString();
}

export class LaunchLog {
  /** The first name that each has tried. A shell that searches a path tries several. */
  private readonly failures = new Map<Incarnation, string>();

  constructor(
    private readonly symbols: Symbols,
    private readonly shells: ReadonlySet<string>,
  ) {}

  /** The call that starts a program has returned to the old one. */
  failed(caller: Incarnation | undefined, view: Inspector, name: number): void {
    if (!caller?.isForked || !this.shells.has(caller.name ?? "") || this.failures.has(caller)) return;
    for (const earlier of this.failures.keys()) if (earlier.wasReplaced) this.failures.delete(earlier);
    if (this.failures.size < MAX_FAILURES) this.failures.set(caller, textAt(view, name));
  }

  get warnings(): string[] {
    const names = new Set([...this.failures].flatMap(([caller, name]) => (caller.wasReplaced ? [] : name)));
    return [...names].map((name) =>
      this.symbols.programs.some((program) => program.name === name.replace(/^\.?\//, ""))
        ? `the program "${name}" is on the disk, but the kernel did not start it`
        : `there is no program "${name}" on the disk, so that command did not run`,
    );
  }
}
