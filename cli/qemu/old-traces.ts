/** Every `make qemu` leaves a trace, so the old ones are removed. Those that `faultline record` made are never touched. */
import { rmSync, statSync } from "node:fs";
import { join } from "node:path";
import { COMPANIONS } from "../../recorder/format/database-files.js";
import { openDatabase } from "../../recorder/format/sqlite.js";
import { isBeingRecorded } from "../../recorder/writer/trace-output.js";
import { wholeNumber } from "../options.js";
import { namesInFolder, TRACE_FOLDER } from "../trace-path.js";

/** The key in `meta` of the command line, which only our traces have. */
export const QEMU_ARGUMENTS = "qemu_arguments";
const DEFAULT_KEPT = 20;
const MAX_KEPT_BYTES = 1024 ** 3;

/** How many traces to keep, the new one included. Undefined unless the user has chosen, and then their size does not count. */
export function chosenCount(): number | undefined {
  const { FAULTLINE_KEEP } = process.env;
  return FAULTLINE_KEEP ? wholeNumber("FAULTLINE_KEEP", FAULTLINE_KEEP, 1) : undefined;
}

function isOurs(path: string): boolean {
  let db: ReturnType<typeof openDatabase> | undefined;
  try {
    db = openDatabase(path, { readonly: true, fileMustExist: true, timeout: 0 });
    return db.prepare("SELECT 1 FROM meta WHERE key = ?").get(QEMU_ARGUMENTS) !== undefined;
  } catch {
    return false;
  } finally {
    db?.close();
  }
}

/** Makes room for one more. A run that was killed has left a partial trace, which counts as any other. */
export function removeOldTraces(count: number | undefined): void {
  const newestFirst = namesInFolder()
    .filter((name) => /^\d+\.db(\.partial)?$/.test(name))
    .sort((a, b) => Number.parseInt(b, 10) - Number.parseInt(a, 10));
  let [kept, bytes] = [1, 0];
  for (const path of newestFirst.map((name) => join(TRACE_FOLDER, name))) {
    const stats = statSync(path, { throwIfNoEntry: false });
    if (!stats?.isFile() || stats.size === 0 || isBeingRecorded(path) || !isOurs(path)) continue;
    bytes += stats.size;
    if (++kept <= (count ?? DEFAULT_KEPT) && (count !== undefined || kept === 2 || bytes <= MAX_KEPT_BYTES)) continue;
    for (const suffix of ["", "-lock", ...COMPANIONS]) rmSync(path + suffix, { force: true });
  }
}
