/** The lines to type at a guest's prompt. */
import { createReadStream } from "node:fs";
import { BadInput } from "../base/bad-input.js";
import { causeOf } from "../recorder/host/input-file.js";
import { decodeText } from "../recorder/host/text-file.js";

const MAX_COMMAND_BYTES = 1024 * 1024;
const WAIT_NOTICE_MS = 3000;

/** Text pasted from a web page or a PDF has no-break spaces, which a shell takes for letters. */
function withPlainSpaces(text: string): string {
  return text.replaceAll("\u00a0", " ");
}

/** A value of -c that has several lines is several commands, each for its own prompt. */
export function splitCommands(commands: readonly string[]): string[] {
  return commands.flatMap((command) =>
    withPlainSpaces(command)
      .replace(/[\r\n]+$/, "")
      .split(/\r?\n/),
  );
}

/** From a file, or from standard input for "-". Blank lines and those that start with # are left out. */
export async function readCommands(path: string): Promise<string[]> {
  const name = path === "-" ? "standard input" : path;
  const notice = setTimeout(
    () => process.stderr.write(`Waiting for the end of the commands on ${name}. They can also be given with -c.\n`),
    WAIT_NOTICE_MS,
  );
  const chunks: Buffer[] = [];
  let length = 0;
  try {
    for await (const chunk of path === "-" ? process.stdin : createReadStream(path)) {
      chunks.push(chunk);
      length += chunk.length;
      if (length > MAX_COMMAND_BYTES) throw new Error("it is larger than the limit of 1 MiB");
    }
    const text = decodeText(Buffer.concat(chunks));
    if (text.includes("\0")) throw new Error("it is not text");
    return withPlainSpaces(text)
      .split("\n")
      .filter((line) => !/^\s*(#|$)/.test(line));
  } catch (error) {
    throw new BadInput(`cannot read commands from ${name}: ${causeOf(error)}`);
  } finally {
    clearTimeout(notice);
  }
}
