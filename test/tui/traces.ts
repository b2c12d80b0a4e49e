import Database from "better-sqlite3";
import { openDatabase } from "../../recorder/format/sqlite.js";
import { guestOf, type LoadedScenario, loadScenario } from "../../recorder/kernel/scenarios.js";
import { recordScenario } from "../support/recordings.js";

export async function scenarioTrace(name: string, options = {}, arch?) {
  return (await recordScenario(name, options, arch)).trace;
}

/** The pipe failure, with escape sequences in a function's name, in the panic, and in the source on screen. */
export async function hostileTrace() {
  const scenario = loadScenario("pipe") as LoadedScenario;
  const image = Buffer.from(scenario.kernel)
    .toString("latin1")
    .replaceAll("copyvm\0", "c\x1b[2Jm\0")
    .replaceAll("page not present", "\x1b]0;owned\x07\x1b[31m!");
  const guest = guestOf({ ...scenario, kernel: new Uint8Array(Buffer.from(image, "latin1")) });
  const path = await scenarioTrace("pipe", { guest });
  const db = openDatabase(path);
  const edit = db.prepare("UPDATE sources SET text = replace(text, ?, ?) WHERE file = 'kernel/copyvm.c'");
  edit.run("        page_entry *entry = find_entry(source, page);", "\t// 頁表\t\x1b[?1049l \u202e👩‍💻".repeat(9));
  db.close();
  return path;
}

/** Adds 30,000 rows to `console` and to `cr_writes`, three to a step, at the end of the run. */
export function lengthened(path: string) {
  const numbers = "WITH RECURSIVE n (i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < 30000)";
  const step = "(SELECT value FROM meta WHERE key = 'steps') - 10000 + i / 3";
  const db = new Database(path);
  db.exec(`DELETE FROM console WHERE step >= (SELECT value FROM meta WHERE key = 'steps') - 10000;
    ${numbers} INSERT INTO console SELECT ${step}, 1, 'filler ' || i, x'', x'', 1e6 + i FROM n;
    ${numbers} INSERT INTO cr_writes SELECT ${step}, 0, i / 2 % 1000, 0, 'cr4', 0, i, 1e6 + i FROM n`);
  db.close();
  return path;
}
