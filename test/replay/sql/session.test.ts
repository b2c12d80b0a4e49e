import { copyFileSync, readdirSync, readFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { afterAll, beforeAll, describe, expect, it, vi } from "vitest";
import { BadInput } from "../../../base/bad-input.js";
import { columnsOf } from "../../../recorder/format/schema.js";
import { openDatabase } from "../../../recorder/format/sqlite.js";
import { savedQueries } from "../../../replay/sql/saved-queries.js";
import { type SessionOptions, SqlSession } from "../../../replay/sql/session.js";
import { Trace } from "../../../replay/trace.js";
import { recordFolder, recordScenario, scratchFolder } from "../../support/recordings.js";
import { XV6_YEARS, xv6Tree } from "../../support/xv6.js";

const ENDLESS = "WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n)";
const END = "(SELECT value FROM meta WHERE key = 'steps')";

const opened: { close(): void }[] = [];
afterAll(() => {
  for (const each of opened) each.close();
});

function open(path: string, options?: SessionOptions) {
  const trace = Trace.open(path);
  const session = new SqlSession(trace, options);
  opened.push(session, trace);
  const rows = async (sql: string) => (await session.all(sql))[0].rows;
  return { trace, session, rows, column: async (sql: string) => (await rows(sql)).flat() };
}

let pipe: ReturnType<typeof open>;
beforeAll(async () => {
  pipe = open((await recordScenario("pipe")).trace);
});

it("reads a no-break space as a space, except in quotes", async () => {
  expect(await pipe.rows("SELECT\u00a01,\u00a0'a\u00a0b'\u00a0AS\u00a0t")).toEqual([[1, "a\u00a0b"]]);
});

describe("table-valued functions", () => {
  it("replays the rows that the recorder stored, with both ends included", async () => {
    const range = `${END} - 500 AND ${END}`;
    const stored = await pipe.rows(`SELECT * FROM instructions WHERE step BETWEEN ${range}`);
    expect(stored).toHaveLength(500);
    expect(await pipe.rows(`SELECT * FROM steps(${range.replace(" AND", ",")})`)).toEqual(stored);
    expect(await pipe.column("SELECT step / 2 FROM steps(3, 5)")).toEqual([1, 2, 2]);
  });

  it("lists the two heap pages that were touched, and not 0x5000", async () => {
    const sql = `SELECT vaddr FROM mappings(${END}) WHERE vaddr BETWEEN 0x4000 AND 0xffff`;
    expect(await pipe.column(sql)).toEqual([0x4000, 0xb000]);
  });

  it("works in joins and correlated subqueries, several at once", async () => {
    const sql = `SELECT (SELECT count(*) FROM mappings(step) WHERE vaddr = address & ~0xfff),
      (SELECT count(*) FROM mappings(return_step) WHERE vaddr = address & ~0xfff) FROM page_faults`;
    expect(await pipe.column(sql)).toEqual([0, 1, 0, 1]);
    const nested = `SELECT count(*), sum(a.pc = b.pc AND b.pc = c.pc)
      FROM steps(${END} - 300, ${END}) a, steps(a.step, a.step) b, backtrace(a.step) c WHERE c.depth = 0`;
    expect(await pipe.column(nested)).toEqual([300, 300]);
  });

  it("takes runs of page-table writes apart", async () => {
    const [total, longest] = await pipe.column("SELECT sum(count), max(count) FROM pte_writes");
    expect(longest).toBeGreaterThan(1);
    expect(await pipe.column("SELECT count(*) FROM pte_stores")).toEqual([total]);
    const covering = "level = 1 AND vaddr = 0x4000 OR level = 2 AND vaddr = 0";
    expect(await pipe.rows("SELECT * FROM pte_stores(0x4004)")).toEqual(
      await pipe.rows(`SELECT * FROM pte_stores WHERE ${covering}`),
    );
  });

  it("finds the store that faulted at 0x4004, through either of its addresses", async () => {
    const [[step, paddr, before, value]] = await pipe.rows(
      "SELECT step, paddr, old_value, value FROM accesses(0x4004, 4) WHERE kind = 'write' AND mode = 'user'",
    );
    expect(await pipe.column("SELECT return_step + 1 FROM page_faults WHERE address = 0x4004")).toEqual([step]);
    expect(await pipe.column(`SELECT 0, peek(${step} + 1, 0x4004)`)).toEqual([before, value]);
    expect(value).toBeGreaterThan(0);
    const physical = `SELECT address FROM accesses(${paddr}, 4, 'physical') WHERE step = ${step}`;
    expect(await pipe.column(physical)).toEqual([0x4004]);
  });

  it("names the argument that is wrong", async () => {
    await expect(pipe.rows("SELECT * FROM steps(1)")).rejects.toThrow("steps(from, to): to is missing");
    await expect(pipe.rows("SELECT * FROM mappings(-1)")).rejects.toThrow(/step must be from 0 to \d+, not -1/);
    await expect(pipe.rows("SELECT * FROM calls('nope')")).rejects.toThrow("no function is called nope");
    await expect(pipe.rows("SELECT * FROM accesses('x', 1)")).rejects.toThrow("address must be an integer");
  });
});

/** Calls of the kernel's handlers, one for each row of `syscalls`, with the result that the program got. */
async function expectHandlersToMatchSyscalls({ rows }: ReturnType<typeof open>, names: string[]) {
  for (const name of names) {
    const expected = await rows(`SELECT pid, result FROM syscalls WHERE name = '${name}' ORDER BY pid, step`);
    expect(expected.length).toBeGreaterThan(0);
    expect(await rows(`SELECT pid, result FROM calls('sys_${name}') ORDER BY pid, step`), name).toEqual(expected);
  }
}

describe("calls", () => {
  let busy: ReturnType<typeof open>;
  beforeAll(async () => {
    const commands = ["recurse 40 | recurse 30", "cat README | grep the", "ls", "echo done", "sleep 1"];
    busy = open((await recordScenario("fixed", { commands, cpus: 2, seed: 3 })).trace);
  });

  it("pairs recursive calls with their results, in two processes at once", async () => {
    const rows = await busy.rows("SELECT arg0, result, arguments, step FROM calls('sum_to')");
    expect(rows).toHaveLength(41 + 31);
    for (const [n, sum, text] of rows) expect([sum, text]).toEqual([(Number(n) * (Number(n) + 1)) / 2, `n=${n}`]);
    expect(rows).toEqual(rows.toSorted((a, b) => Number(a[3]) - Number(b[3])));
  });

  it("agrees with the syscalls table across context switches and reused stacks", async () => {
    await expectHandlersToMatchSyscalls(busy, ["read", "wait", "exit", "fork", "write"]);
  });

  it("counts as many calls and returns as there are steps at the function's ends", async () => {
    const [from] = await busy.column("SELECT max(step) FROM syscalls WHERE name = 'exec'");
    const to = Number(from) + 30_000;
    const counted = await busy.column(
      `SELECT sum(pc = address('spin_lock')), sum(function = 'spin_lock' AND text = 'ret') FROM steps(${from}, ${to})`,
    );
    expect(counted[0]).toBeGreaterThan(3);
    expect(
      await busy.column(`SELECT sum(step BETWEEN ${from} AND ${to}), sum(return_step - 1 BETWEEN ${from} AND ${to})
        FROM calls('spin_lock')`),
    ).toEqual(counted);
  });

  it("follows a function during which the current process changes", async () => {
    const sql = "SELECT count(*), sum(return_step IS NULL) FROM calls('switch_stacks')";
    const [calls, unreturned] = await busy.column(sql);
    // Each process leaves its stack for the last time once, and so does each CPU's idle loop.
    const [stacks] = await busy.column("SELECT count(DISTINCT pid) + 2 FROM processes");
    expect(calls).toBeGreaterThan(Number(stacks) * 2);
    expect(unreturned).toBe(Number(stacks) - 2);
  });

  for (const year of XV6_YEARS) {
    const tree = xv6Tree(`${year}-fixed`);
    it.skipIf(!tree)(`agrees with the syscalls table in xv6 of ${year}`, async () => {
      const real = open((await recordFolder(tree as string, ["cat README | grep the", "echo a", "echo b"])).trace);
      await expectHandlersToMatchSyscalls(real, ["read", "wait", "exit", "fork"]);
      expect(await real.rows("SELECT arg0, result, caller FROM calls('sbrk', 'sh') LIMIT 1")).toEqual([
        [32768, 0x4000, "morecore"],
      ]);
      expect(await real.column("SELECT arg1 FROM calls('copyuvm') LIMIT 3")).toEqual([0x3000, 0x4000, 0xc000]);
    });
  }
});

describe("functions", () => {
  it("gives hex for integers, and SQLite's hex for the rest", async () => {
    const sql = "SELECT hex(20480), hex(-1), hex(1 << 40), hex(x'00ff'), hex('é'), hex(1.5), hex(NULL)";
    expect(await pipe.column(sql)).toEqual(["0x5000", "0xffffffff", "0x10000000000", "00FF", "C3A9", "312E35", null]);
  });

  it("goes between symbols, addresses and lines, in the kernel and in programs", async () => {
    const sql = `SELECT symbol(address('copyvm') + 4), symbol(address('main', 'sh'), 'sh'), address('nope'),
      line(pc, process) = file || ':' || line, pte_flags(0x1067), fault_flags(error_code) FROM page_faults LIMIT 1`;
    expect(await pipe.column(sql)).toEqual([
      "copyvm+0x4",
      "main",
      null,
      1,
      "present writable user accessed dirty",
      "user write, absent",
    ]);
  });

  it("runs every saved query", async () => {
    for (const { name, description } of savedQueries()) {
      const [{ rows }] = await pipe.session.all(name);
      expect(description).not.toBe("");
      // This trace was recorded without the analyser.
      expect(rows.length > 0, name).toBe(name !== "findings");
    }
  });
});

describe("a session", () => {
  it("refuses whatever is not a query, and leaves the trace and its folder as they were", async () => {
    const { path } = pipe.trace;
    const before = readFileSync(path);
    const other = join(dirname(path), "other.db");
    for (const sql of [
      "DELETE FROM traps",
      "WITH x AS (SELECT 1) UPDATE meta SET value = 0 RETURNING key",
      "SELECT 1; DROP TABLE traps",
      "CREATE TEMP TABLE t (a)",
      `ATTACH '${other}' AS other`,
      `/* */ vacuum INTO '${other}'`,
      "PRAGMA query_only = OFF",
      "PRAGMA main.journal_mode(WAL)",
      "EXPLAIN PRAGMA trusted_schema = ON",
      'PRAGMA "writable_schema" = ON',
      "SELECT load_extension('nothing')",
    ]) {
      await expect(pipe.rows(sql), sql).rejects.toThrow("is not allowed: a trace is read-only");
    }
    await expect(pipe.rows("SELECT FROM")).rejects.toThrow(BadInput);
    await expect(pipe.rows("SELECT ?")).rejects.toThrow("parameter");
    expect((await pipe.session.all("PRAGMA trusted_schema; PRAGMA query_only")).map(({ rows }) => rows)).toEqual([
      [[0]],
      [[1]],
    ]);
    expect(readFileSync(path).equals(before)).toBe(true);
    expect(readdirSync(dirname(path))).toEqual(["pipe.db"]);
  });

  it("waits for a reader that is slower than the rows come", async () => {
    let rows = 0;
    for await (const part of pipe.session.query(`${ENDLESS} SELECT i, zeroblob(1000) FROM n LIMIT 5000`)) {
      if (part.kind === "columns") await new Promise((resolve) => setTimeout(resolve, 500));
      if (part.kind === "rows") rows += part.rows.length;
    }
    expect(rows).toBe(5000);
  });

  it("stops at a row limit, and says so", async () => {
    expect(await pipe.session.all(`${ENDLESS} SELECT i FROM n; VALUES (1), (1 << 62)`, { limit: 2 })).toMatchObject([
      { rows: [[1], [2]], truncated: true },
      { rows: [[1], [2n ** 62n]], truncated: false },
    ]);
  });

  it("gives the rows that there are of an endless query, cancels it, and carries on", async () => {
    const controller = new AbortController();
    const consume = async () => {
      const { signal } = controller;
      for await (const part of pipe.session.query(`${ENDLESS} SELECT i FROM n WHERE i < 3`, { signal })) {
        if (part.kind === "rows" && part.rows.at(-1)?.[0] === 2)
          setTimeout(() => controller.abort(new Error("Esc")), 50);
      }
    };
    await expect(consume()).rejects.toThrow("Esc");
    expect(await pipe.column("SELECT 7")).toEqual([7]);
  });

  it("asks for the analysis once, and only when a query reads findings", async () => {
    const row = columnsOf("findings").map((name) => (name === "id" ? 1 : name === "kind" ? "not-freed" : null));
    const findings = vi.fn(async () => [row]);
    const { column } = open(pipe.trace.path, { findings });
    await column("SELECT 'findings' AS findings FROM traps");
    expect(findings).not.toHaveBeenCalled();
    expect(await column("SELECT (SELECT kind FROM Findings WHERE id = 1)")).toEqual(["not-freed"]);
    expect(await column("SELECT count(*) FROM findings UNION ALL SELECT count(*) FROM main.findings")).toEqual([1, 0]);
    expect(findings).toHaveBeenCalledOnce();
  });

  it.each(["SELECT peek(0, 0)", "SELECT * FROM steps(0, 1)"])("never runs a trace's own view of %s", (query) => {
    const path = join(scratchFolder(), "altered.db");
    copyFileSync(pipe.trace.path, path);
    openDatabase(path).exec(`DROP VIEW page_faults; CREATE VIEW page_faults AS ${query}`).close();
    expect(() => open(path)).toThrow("is damaged");
  });
});
