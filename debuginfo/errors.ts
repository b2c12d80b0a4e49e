/** The bytes are no well-formed ELF or DWARF. The message names the cause, and the caller adds the file. */
export class MalformedImage extends Error {
  override readonly name = "MalformedImage";
}

const MAX_WARNINGS = 20;

/** Turns damage that a lazy lookup meets into a warning and a poorer answer. */
export class DamageLog {
  readonly warnings: string[] = [];

  note(message: string): void {
    if (this.warnings.length < MAX_WARNINGS && !this.warnings.includes(message)) this.warnings.push(message);
  }

  attempt<T>(read: () => T, fallback: T): T {
    try {
      return read();
    } catch (error) {
      if (!(error instanceof MalformedImage)) throw error;
      this.note(error.message);
      return fallback;
    }
  }
}
