import { BadInput } from "../base/bad-input.js";
import { SqliteMissing } from "../recorder/format/sqlite.js";
import { blameCap } from "../recorder/host/address-space.js";
import { inertLine, inertText } from "../replay/inert-text.js";
import { EXIT_BAD_INPUT, EXIT_INTERNAL_ERROR } from "./exit-status.js";
import { writeError } from "./standard-error.js";

const MAX_MESSAGE_LENGTH = 2000;

/** Prints one line about whatever ended a command, and returns the exit status. */
export function reportFailure(thrown: unknown): number {
  const error: NodeJS.ErrnoException =
    blameCap(thrown) ?? (thrown instanceof Error ? thrown : new Error(String(thrown)));
  const wantsStack = Boolean(process.env.FAULTLINE_DEBUG);
  if (error instanceof SqliteMissing) {
    process.stderr.write(`faultline: ${inertLine(error.message)}\n`);
    return EXIT_INTERNAL_ERROR;
  }
  const message = error.message.slice(0, MAX_MESSAGE_LENGTH);
  // What the operating system refuses, such as room for a temporary file, is no fault of ours either.
  const isExpected = error instanceof BadInput || error.syscall !== undefined;
  const line = isExpected
    ? message
    : `internal error: ${message.split("\n")[0]}${wantsStack ? "" : " (FAULTLINE_DEBUG=1 shows where)"}`;
  writeError(`faultline: ${inertLine(line)}\n${wantsStack ? `${inertText(error.stack ?? "")}\n` : ""}`);
  return isExpected ? EXIT_BAD_INPUT : EXIT_INTERNAL_ERROR;
}
