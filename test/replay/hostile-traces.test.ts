import { chmodSync, copyFileSync, existsSync, readdirSync, readFileSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { deflateRawSync, inflateRawSync } from "node:zlib";
import { Packr } from "msgpackr";
import { beforeAll, describe, expect, it } from "vitest";
import { explain } from "../../analyzer/explain.js";
import { storyText } from "../../analyzer/story.js";
import { BadInput } from "../../base/bad-input.js";
import { factsOf } from "../../cli/trace-facts.js";
import { Machine } from "../../emulator/core/machine.js";
import { columnsOf, TABLES } from "../../recorder/format/schema.js";
import { openDatabase } from "../../recorder/format/sqlite.js";
import { Timeline } from "../../replay/timeline.js";
import { Trace } from "../../replay/trace.js";
import { verify } from "../../replay/verify.js";
import { folderWith, seeded } from "../cli/folders.js";
import { faultline } from "../support/cli.js";
import { recordScenario, scratchFolder } from "../support/recordings.js";

/** Set FAULTLINE_FUZZ to run that many times as many mutations. */
const ROUNDS = 25 * Number(process.env.FAULTLINE_FUZZ ?? 1);
const LAST = "step = (SELECT max(step) FROM checkpoints)";
const packr = new Packr({ useRecords: false });
let original: string;

beforeAll(async () => {
  original = (await recordScenario("pipe")).trace;
});

function edited(change: string | ((db) => unknown), path = join(scratchFolder(), "edited.db")) {
  copyFileSync(original, path);
  const db = openDatabase(path);
  try {
    db.pragma("synchronous = OFF");
    if (typeof change === "string") db.exec(change);
    else change(db);
  } finally {
    db.close();
  }
  return path;
}

function rewrite(db, table: string, column: string, where: string, change: (bytes: Buffer) => Uint8Array) {
  const bytes = inflateRawSync(db.prepare(`SELECT ${column} FROM ${table} WHERE ${where}`).pluck().get());
  db.prepare(`UPDATE ${table} SET ${column} = ? WHERE ${where}`).run(deflateRawSync(change(bytes)));
}

function flip(at: number) {
  return (bytes: Buffer) => bytes.fill(~bytes[at], at, at + 1);
}

/** What the commands do with a trace. */
async function exercise(path: string) {
  const trace = Trace.open(path);
  try {
    factsOf(trace);
    const timeline = new Timeline(trace);
    timeline.seek(trace.steps);
    trace.kernel.processes(timeline.view());
    storyText(await explain(timeline, { scope: "failure" }), trace);
  } finally {
    trace.close();
  }
}

describe("a file that is no sound trace", () => {
  it.each([
    ["is empty", () => ""],
    ["is not a Faultline trace", () => "some text"],
    ["is truncated", (bytes) => bytes.subarray(0, 50)],
    ["is truncated", (bytes) => bytes.subarray(0, bytes.length / 2)],
    ["is truncated", (bytes) => bytes.subarray(0, -1)],
  ])("%s", (cause, change) => {
    const path = join(folderWith({ "t.db": change(readFileSync(original)) }), "t.db");
    expect(() => Trace.open(path)).toThrow(`${path} ${cause}`);
  });

  const setMeta = (key, value) => `UPDATE meta SET value = ${value} WHERE key = '${key}';`;
  it.each([
    ["PRAGMA application_id = 7", /not a Faultline trace/],
    ["PRAGMA user_version = 99", /format 99, which needs a newer Faultline/],
    [setMeta("machine_model", 99), /needs a newer Faultline/],
    ["DROP TABLE syscalls", /table syscalls is missing/],
    [
      "DROP TABLE meta; CREATE VIEW meta AS WITH RECURSIVE n(key, value) AS (SELECT 1, 1 UNION ALL SELECT * FROM n) SELECT * FROM n",
      /table meta is missing or has been altered/,
    ],
    ["ALTER TABLE traps ADD COLUMN big AS (zeroblob(1e9))", /table traps is missing or has been altered/],
    ["DROP VIEW page_faults; CREATE VIEW page_faults AS SELECT 1", /view page_faults/],
    ["CREATE VIEW steps AS SELECT 1", /a view steps that Faultline did not write/],
    [setMeta("cpus", 0), /"cpus"/],
    [setMeta("outcome", "'fine'"), /"outcome"/],
    [setMeta("panic_cpu", 5), /"panic_cpu"/],
    [setMeta("steps", 1e18), /"steps"/],
    [`${setMeta("steps", 1e13)} UPDATE checkpoints SET step = 1e13 WHERE ${LAST}`, /checkpoint at step 10000000000000/],
    ["INSERT INTO meta VALUES ('code_aliases', '[[4096, 0.5]]')", /"code_aliases" is malformed/],
    [setMeta("layout", "json_set(value, '$.processes.length', 1e12)"), /"layout" is malformed/],
    [setMeta("layout", "json_set(value, '$.fields.pid', 'x')"), /"layout" is malformed/],
    ["UPDATE inputs SET bytes = 'text'", /inputs\.bytes holds an impossible value/],
    ["UPDATE traps SET cpu = 3", /traps\.cpu holds an impossible value/],
    ["UPDATE images SET size = 1e10", /larger than the limit/],
    ["UPDATE images SET size = 10", /unpacks to more than the limit/],
    ["DELETE FROM pages WHERE id > 0", /stored page \d/],
    ["DELETE FROM pages WHERE id < 0", /stored pages -\d.*missing/],
    ["UPDATE pages SET data = x'' WHERE id < 0", /stored pages -\d.*too short/],
  ])("is refused after %s", async (sql, cause) => {
    const path = edited(sql);
    const error = await exercise(path).catch((thrown) => thrown);
    expect(error).toBeInstanceOf(BadInput);
    expect(error.message).toMatch(cause);
    expect(error.message).toContain(path);
  });

  it.each([
    ["pages", Buffer.alloc(11 * 2 ** 20), /unpacks to more than the limit/],
    [
      "state",
      Buffer.concat([Buffer.from("dd00100000", "hex"), Buffer.alloc(1 << 20, 0x80)]),
      /more than 100000 values/,
    ],
    ["state", new Packr({ useRecords: true }).pack({ step: 1 }), /not plain MessagePack/],
  ])("is refused for a bomb in a checkpoint's %s", async (column, bytes, cause) => {
    const path = edited((db) => rewrite(db, "checkpoints", column, LAST, () => bytes));
    await expect(exercise(path)).rejects.toThrow(cause);
  });

  it("cannot make a seek endless by claiming a huge number of steps", () => {
    const steps = 1e13;
    const path = edited((db) => {
      rewrite(db, "checkpoints", "state", LAST, (bytes) => packr.pack({ ...packr.unpack(bytes), step: steps }));
      db.exec(`${setMeta("steps", steps)} UPDATE checkpoints SET step = ${steps} WHERE ${LAST}; DELETE FROM inputs`);
    });
    const timeline = new Timeline(Trace.open(path));
    // Counting each unit of work a thousand times over spares the test the seconds that the limit allows.
    const work = Object.getOwnPropertyDescriptor(Machine.prototype, "work").get;
    Object.defineProperty(timeline.machine, "work", { get: () => 1000 * work.call(timeline.machine) });
    expect(() => timeline.seek(steps - 1)).toThrow(/is damaged: .*further apart than a recording leaves them/);
  });
});

describe("opening a trace", () => {
  it.each([
    ["a user's own table and index", "CREATE TABLE notes (text); CREATE INDEX mine ON traps (pid); ANALYZE"],
    ["write-ahead logging", "PRAGMA journal_mode = WAL"],
  ])("writes nothing, and accepts %s", async (_, sql) => {
    const path = edited(sql);
    chmodSync(path, 0o444);
    const before = readFileSync(path);
    const trace = Trace.open(path);
    expect(() => trace.db.exec("DELETE FROM traps")).toThrow(/readonly/);
    expect(trace.db.pragma("trusted_schema", { simple: true })).toBe(0);
    expect(readdirSync(dirname(path))).toEqual(["edited.db"]);
    trace.close();
    expect(readFileSync(path).equals(before)).toBe(true);
  });

  /** The file and its journal as a kill in mid-commit leaves them. */
  function killedInMidCommit() {
    const path = join(scratchFolder(), "t.db.partial");
    edited((db) => {
      db.exec("PRAGMA cache_size = 1; BEGIN; DELETE FROM meta; UPDATE images SET data = zeroblob(1e6)");
      for (const suffix of ["", "-journal"]) copyFileSync(db.name + suffix, path + suffix);
    });
    return path;
  }

  it("rolls a hot journal back in a copy", async () => {
    const path = killedInMidCommit();
    const before = readFileSync(path);
    expect(() => openDatabase(path, { readonly: true }).pragma("user_version")).toThrow();
    expect((await verify(Trace.open(path))).problems).toEqual([]);
    expect(readFileSync(path).equals(before) && existsSync(`${path}-journal`)).toBe(true);
  });

  it("refuses a journal that names another file", () => {
    const path = killedInMidCommit();
    const journal = readFileSync(`${path}-journal`);
    writeFileSync(`${path}-journal`, Buffer.concat([journal, journal.subarray(0, 8)]));
    expect(() => Trace.open(path)).toThrow(/is not the journal of a recording/);
  });

  it("keeps a trace's text inert in info, as lines and as JSON", () => {
    const name = "\x1b[2J\x9b\u202e";
    const path = edited((db) => db.prepare("UPDATE images SET name = ? WHERE role = 'program'").run(name));
    expect(faultline(["info", path]).stdout).toContain("\\x1b[2J\\x9b\\u202e");
    const { stdout } = faultline(["info", path, "--json"]);
    expect(stdout).toMatch(/^[\n -~]+$/);
    expect(JSON.parse(stdout).programs[0]).toBe(name);
  });
});

describe("verify", () => {
  it.each([
    ["UPDATE meta SET value = 'beef' WHERE key = 'digest'", /another digest/],
    ["DELETE FROM meta WHERE key = 'digest'", /another digest/],
    ["UPDATE meta SET value = 'ok' WHERE key = 'outcome'", /does not end as its outcome, ok, says/],
    ["UPDATE syscalls SET arg0 = 1 WHERE name = 'sbrk'", /syscalls\.arg0/],
    ["UPDATE pte_writes SET new_value = 7", /pte_writes\.new_value/],
    ["DELETE FROM traps WHERE step = (SELECT max(step) FROM traps)", /traps has fewer rows/],
    ["UPDATE console SET text = 'ALL TESTS PASSED'", /console\.text/],
    ["UPDATE instructions SET pc = 0", /instructions\.pc/],
    ["UPDATE inputs SET step = step + 5000", /instructions|checkpoint/],
    [
      (db) =>
        rewrite(
          db,
          "pages",
          "data",
          "id = (SELECT max(id) FROM pages WHERE id > 0 AND length(data) > 200)",
          flip(4000),
        ),
      /the checkpoint at step [1-9]/,
    ],
    ["UPDATE pages SET data = zeroblob(640) WHERE id < 0", /the checkpoint at step/],
    [`INSERT INTO meta SELECT 'complete_checkpoints', max(step) FROM checkpoints`, /the checkpoint at step [1-9]/],
    [(db) => rewrite(db, "checkpoints", "state", "step = 0", flip(200)), /the checkpoint at step 0/],
  ])("finds the change %s", async (change, problem) => {
    const trace = Trace.open(edited(change));
    expect((await verify(trace)).problems).toEqual([expect.stringMatching(problem)]);
    trace.close();
  });

  it("exits 0 with the digest for a true trace, and 1 for a changed one", () => {
    const sound = faultline(["verify", original, "--json"]);
    expect(sound.status).toBe(0);
    expect(JSON.parse(sound.stdout)).toMatchObject({ ok: true, digest: Trace.open(original).meta.digest });
    const changed = faultline(["verify", edited("UPDATE cr_writes SET new_value = 0")]);
    expect(changed).toMatchObject({ status: 1, stdout: expect.stringContaining("does not check out") });
  });
});

describe("seeded mutations", () => {
  const VALUES = [null, -1, 0, 7, 0.5, 2 ** 31, 2 ** 32, 1e15, 1e300, "", "text", "[]", Buffer.alloc(3)];
  const pick = (random, choices) => choices[random(choices.length)];

  function scramble(random, bytes: Buffer) {
    for (let count = 1 + random(8); count > 0; count--) bytes[random(bytes.length)] = random(256);
    return bytes;
  }

  /** Replaces one value, at any depth. */
  function spoil(random, tree) {
    const key = pick(random, Object.keys(tree));
    const child = tree[key];
    if (child instanceof Uint8Array && child.length > 0 && random(4) > 0) scramble(random, child);
    else if (child && typeof child === "object" && random(8) > 0) spoil(random, child);
    else tree[key] = pick(random, VALUES);
    return tree;
  }

  const MUTATIONS = {
    "bytes of the file": (random, path) => {
      const bytes = readFileSync(original);
      // Most of a trace is compressed, so half of the changes go to the headers and cell pointers of its pages.
      for (let count = 0; count < 4; count++)
        bytes[random(bytes.length >> 12) * 4096 + random(count % 2 ? 4096 : 128)] = random(256);
      writeFileSync(path, bytes);
    },
    cells: (random, path) => {
      const table = pick(random, [...Object.keys(TABLES), "meta", "meta", "traps", "processes"]);
      const sql = `UPDATE OR IGNORE ${table} SET ${pick(random, columnsOf(table))} = ?`;
      const where = table === "meta" ? ` WHERE key = (SELECT key FROM meta LIMIT 1 OFFSET ${random(12)})` : "";
      edited((db) => {
        try {
          db.prepare(sql + where).run(pick(random, VALUES));
        } catch (error) {
          if (error.code !== "SQLITE_MISMATCH") throw error;
        }
      }, path);
    },
    checkpoints: (random, path) => {
      const where = pick(random, [LAST, "step = 0"]);
      const [column, change] = pick(random, [
        ["state", (bytes) => packr.pack(spoil(random, packr.unpack(bytes)))],
        ["state", (bytes) => packr.pack(spoil(random, packr.unpack(bytes)))],
        ["state", (bytes) => scramble(random, bytes)],
        ["pages", (bytes) => scramble(random, bytes)],
      ]);
      edited((db) => rewrite(db, "checkpoints", column, where, change), path);
    },
    "the layout": (random, path) =>
      edited((db) => {
        const layout = JSON.parse(db.prepare("SELECT value FROM meta WHERE key = 'layout'").pluck().get());
        db.prepare("UPDATE meta SET value = ? WHERE key = 'layout'").run(JSON.stringify(spoil(random, layout)));
      }, path),
  };

  it.each(Object.keys(MUTATIONS))(
    "of %s are read or refused, and nothing else",
    async (kind) => {
      const path = join(scratchFolder(), "fuzzed.db");
      const crashes: string[] = [];
      let refused = 0;
      for (let seed = 1; seed <= ROUNDS; seed++) {
        MUTATIONS[kind](seeded(seed * 0x9e3779b1), path);
        await exercise(path).catch((error) => {
          if (error instanceof BadInput) refused++;
          else crashes.push(`seed ${seed}: ${error.stack.split("\n", 3).join(" ")}`);
        });
      }
      expect(crashes).toEqual([]);
      expect(refused).toBeGreaterThan(0);
    },
    ROUNDS * 10_000,
  );
});
