/** Standard error, which often leads to the same place as standard output. */
import { fstatSync, type Stats } from "node:fs";

function statsOf(descriptor: number): Stats | undefined {
  try {
    return fstatSync(descriptor);
  } catch {
    return undefined;
  }
}

/** As after `2>&1`, or on a terminal. */
function isSameFile(): boolean {
  const [output, error] = [statsOf(1), statsOf(2)];
  return output !== undefined && output.ino !== 0 && output.ino === error?.ino && output.dev === error.dev;
}

/** Whether what is written here can land in a line of standard output. A pipe's text may come back, as through `tee`. */
export function mixesWithOutput(): boolean {
  return isSameFile() || (process.stderr.isTTY && !statsOf(1)?.isFile());
}

/** Each stream has its own queue for a pipe that is full. So if they share a pipe, this waits its turn in the output's. */
export function writeError(text: string): void {
  (process.stdout.writableLength > 0 && isSameFile() ? process.stdout : process.stderr).write(text);
}
