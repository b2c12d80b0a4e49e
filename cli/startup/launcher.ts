/** Each program in dist/ is a copy of this, which prepares the process and runs the bundle of the same name. */
import { basename } from "node:path";
import { pathToFileURL } from "node:url";
import { isMainThread } from "node:worker_threads";
import { compileBundle, IS_TRAINING } from "./bytecode.js";
import { restartIfCapped } from "./restart.js";
import { taskOf, tuneV8Before } from "./v8-flags.js";

// A script cannot import. It can require an ES module once it has had it imported here.
const imported = new Map<string, unknown>();
async function importModule(name: string): Promise<unknown> {
  imported.set(name, await import(name));
  return imported.get(name);
}
const requireModule = (name: string): unknown => imported.get(name) ?? require(name);

if (!isMainThread || !restartIfCapped()) {
  const stem = __filename.replace(/\.cjs$/, "");
  const task = taskOf(basename(stem) === "faultline" ? process.argv[2] : basename(stem));
  // V8 accepts bytecode only under the flags that it was saved with.
  if (isMainThread && !IS_TRAINING) tuneV8Before(task);
  compileBundle(stem, task).runInThisContext()(requireModule, importModule, pathToFileURL(__filename).href, __dirname);
}
