/** The guest failed, an error was found, or a trace does not check out. */
export const EXIT_FAILED = 1;
export const EXIT_BAD_INPUT = 2;
/** A fault of Faultline's own, which a grader must not hold against the kernel. */
export const EXIT_INTERNAL_ERROR = 3;
/** What a shell reports for a command that SIGINT ended. */
export const EXIT_INTERRUPTED = 130;

/** An orderly exit would wait for V8 to finish optimising code that will never run again. */
export function exitOncePrinted(): void {
  process.stdout.write("", () => process.stderr.write("", () => process.exit()));
}
