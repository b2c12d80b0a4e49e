import { copyFileSync, existsSync, mkdirSync, readdirSync, readFileSync, symlinkSync } from "node:fs";
import { join } from "node:path";
import { beforeAll, describe, expect, it } from "vitest";
import { record } from "../../cli/library.js";
import { openDatabase } from "../../recorder/format/sqlite.js";
import { faultline } from "../support/cli.js";
import { scratchFolder } from "../support/recordings.js";
import { column, folderWith, labFolder } from "./folders.js";

const lab = labFolder("fixed");
const old = join(scratchFolder(), "old.db");
const text = (cwd: string, name: string) => readFileSync(join(cwd, name), "utf8");
const recordTo = (name: string, cwd: string) => faultline(["record", lab, "-c", "echo new", "-o", name], { cwd });
const commandsOf = (name: string, cwd: string) =>
  JSON.parse(faultline(["info", name, "--json"], { cwd }).stdout).commands;

beforeAll(() => void faultline(["record", lab, "-c", "ls", "-o", old]));

/** A folder with t.db and what lies beside it, as a client that dies after running `sql` leaves them. */
function afterDeadClient(sql: string, original: string | null = old) {
  const [live, cwd] = [scratchFolder(), scratchFolder()];
  if (original) copyFileSync(original, join(live, "t.db"));
  const db = openDatabase(join(live, "t.db")).exec(sql);
  for (const name of readdirSync(live)) copyFileSync(join(live, name), join(cwd, name));
  db.close();
  return cwd;
}
const IN_MID_COMMIT = "PRAGMA cache_size = 1; BEGIN; DELETE FROM meta; UPDATE images SET data = zeroblob(1e6)";
const ROWS_IN_LOG = "PRAGMA journal_mode = WAL; CREATE TABLE notes (text); INSERT INTO notes VALUES ('mine')";

describe("a file that is no trace", () => {
  it.each([
    ["record", lab, "-c", "ls"],
    ["demo", "pipe"],
    ["hunt", "--scenario", "pipe", "--runs", "1"],
  ])("is kept by %s, with a warning", (...command) => {
    const cwd = folderWith({ "vm.c": "int x;", "vm.c.kept": "int older;" });
    const { stderr } = faultline([...command, "-o", "vm.c"], { cwd });
    expect(stderr).toContain("vm.c was not a trace, so it has been kept as vm.c.2.kept");
    expect(readdirSync(cwd)).toEqual(["vm.c", "vm.c.2.kept", "vm.c.kept"]);
    expect([text(cwd, "vm.c.2.kept"), text(cwd, "vm.c.kept")]).toEqual(["int x;", "int older;"]);
    expect(faultline(["info", "vm.c"], { cwd }).status).toBe(0);
  });

  it("is kept by the library, under each name that a recording uses", async () => {
    const names = ["t", "t-journal", "t-shm", "t-wal/notes", "t.partial", "t.partial-wal"];
    const cwd = folderWith(Object.fromEntries(names.map((name) => [name, `this is ${name}`])));
    const { warnings } = await record(lab, { output: join(cwd, "t") });
    expect(warnings.filter((warning) => warning.includes("kept as"))).toHaveLength(names.length);
    for (const name of names) expect(text(cwd, name.replace(/\/|$/, ".kept$&"))).toBe(`this is ${name}`);
  });

  it("keeps its log with it, if it is a database", () => {
    const cwd = afterDeadClient(ROWS_IN_LOG, null);
    recordTo("t.db", cwd);
    expect(column(join(cwd, "t.db.kept"), "SELECT text FROM notes")).toEqual(["mine"]);
    expect(commandsOf("t.db", cwd)).toEqual(["echo new"]);
  });

  it("is replaced without a word if it is empty", () => {
    const cwd = folderWith({ "t.db": "" });
    expect(recordTo("t.db", cwd).stderr).not.toContain("kept");
    expect(readdirSync(cwd)).toEqual(["t.db"]);
  });
});

describe("what a dead client left beside a trace", () => {
  it.each([
    ["a journal", IN_MID_COMMIT],
    ["a log", ROWS_IN_LOG],
  ])("does not touch the next one: %s", (_, sql) => {
    const cwd = afterDeadClient(sql);
    expect(readdirSync(cwd).length).toBeGreaterThan(1);
    recordTo("t.db", cwd);
    expect(readdirSync(cwd)).toEqual(["t.db"]);
    expect(faultline(["verify", "t.db"], { cwd }).stdout).toContain("checks out");
  });

  it("is read, and left as it is", () => {
    const cwd = afterDeadClient(ROWS_IN_LOG);
    const contents = () => readdirSync(cwd).map((name) => [name, readFileSync(join(cwd, name), "latin1")]);
    const before = contents();
    expect(faultline(["sql", "t.db", "SELECT text FROM notes"], { cwd }).stdout).toContain("mine");
    expect(contents()).toEqual(before);
  });

  it("is not applied to another trace that was copied over it", () => {
    const cwd = afterDeadClient("PRAGMA journal_mode = WAL; DELETE FROM meta");
    copyFileSync(old, join(cwd, "t.db"));
    expect(commandsOf("t.db", cwd)).toEqual(["ls"]);
  });
});

describe("a name is only a name", () => {
  it.each([" lead.db", "trail.db ", " ", ":memory:", "file:t.db?mode=memory"])("%j", (name) => {
    const cwd = scratchFolder();
    for (const decoy of ["lead.db", "trail.db", "t.db"]) copyFileSync(old, join(cwd, decoy));
    expect(recordTo(name, cwd).status).toBe(0);
    expect(readdirSync(cwd)).toHaveLength(4);
    expect(faultline(["sql", name, "SELECT text FROM console"], { cwd }).stdout).toContain("echo new");
  });

  it("with .. after a symbolic link", () => {
    const cwd = scratchFolder();
    mkdirSync(join(cwd, "far/away"), { recursive: true });
    symlinkSync("far/away", join(cwd, "link"));
    recordTo("link/../t.db", cwd);
    expect(existsSync(join(cwd, "far/t.db"))).toBe(true);
    expect(commandsOf("link/../t.db", cwd)).toEqual(["echo new"]);
  });
});
