/** Compiling the functions that a short command calls is a large part of it, so the build saves V8's bytecode. */
import { createHash } from "node:crypto";
import { existsSync, readFileSync, writeFileSync } from "node:fs";
import { Script } from "node:vm";

/** Set by the build, for the runs whose bytecode is to be saved. */
export const IS_TRAINING = Boolean(process.env.FAULTLINE_SAVE_BYTECODE);

/**
 * Compiles STEM.bundle.js, from the bytecode beside it if that was made of this very text by this build of Node. Each
 * task has its own, because loading bytecode takes time too.
 */
export function compileBundle(stem: string, task: string): Script {
  const filename = `${stem}.bundle.js`;
  const source = readFileSync(filename);
  // V8 itself compares only the length of the text.
  const hash = createHash("sha256").update(source).digest("hex").slice(0, 16);
  const path = `${stem}.${hash}.${task}.${process.version}-${process.platform}-${process.arch}.bytecode`;
  const cachedData = existsSync(path) ? readFileSync(path) : undefined;
  const script = new Script(source.toString("latin1"), { filename, cachedData });
  if (IS_TRAINING) {
    process.on("exit", () => writeFileSync(path, script.createCachedData()));
    // A hasty exit would end the other threads before they have saved theirs.
    Object.assign(process, { exit: () => {} });
  }
  return script;
}
