import { describe, expect, it } from "vitest";
import { SqlSession } from "../../../replay/sql/session.js";
import { Trace } from "../../../replay/trace.js";
import { labFolder } from "../../cli/folders.js";
import { cannotBuild } from "../../emulator/riscv/toolchain.js";
import { recordFolder, scratchFolder } from "../../support/recordings.js";
import { expectCompleteTables, expectTrueWrites } from "../../support/table-writes.js";
import { OPEN_PMP, recordBare, TO_SUPERVISOR } from "./bare.js";

const [ROOT, MIDDLE, LEAF] = [0x80200000, 0x80201000, 0x80202000];
const entry = (frame: number, flags: number) => frame / 4 + flags;
const store = (table: number, slot: number, value: number | bigint) =>
  `li t0, ${table + 8 * slot}; li t1, ${value}; sd t1, (t0)`;
const fill = (byte: number, from = ROOT, to = LEAF + 4096) =>
  `li a0, ${from}; li a1, ${to}; li a2, ${byte}; 1: sb a2, (a0); addi a0, a0, 1; bne a0, a1, 1b`;
/** Stores what it has loaded, so it is no fill. */
const CLEAR_BY_LOADS = `li a0, ${ROOT}; li a1, ${LEAF + 4096}
  1: lb a2, (a0); andi a2, a2, 0; sb a2, (a0); addi a0, a0, 1; bne a0, a1, 1b`;

/** The devices and RAM as large pages, and 512 small ones at 1 GiB, in a loop of four steps. */
const BUILD = `${store(ROOT, 1, entry(MIDDLE, 1))}; ${store(MIDDLE, 0, entry(LEAF, 1))}
  ${store(ROOT, 0, entry(0, 0xcf))}; ${store(ROOT, 2, entry(0x80000000, 0xcf))}; ${store(MIDDLE, 3, entry(0x80400000, 7))}
  li a0, ${LEAF}; li a1, ${LEAF + 4096}; li a2, ${entry(0x80600000, 7)}
  1: sd a2, (a0); addi a2, a2, 1024; addi a0, a0, 8; bne a0, a1, 1b`;
const LOAD = `li t0, ${(8n << 60n) + BigInt(ROOT / 4096)}; csrw satp, t0`;

const run = (body: string, options = {}) => recordBare(`${OPEN_PMP}; ${TO_SUPERVISOR}\n${body}`, options);
const LOOP = "SELECT root, level, vaddr, count, step_stride, new_stride FROM pte_writes WHERE new_stride = 1024";
const THE_LOOP = { root: ROOT, level: 1, vaddr: 2 ** 30, count: 512, step_stride: 4, new_stride: 1024 };

describe("pte_writes on RISC-V", () => {
  it.each([1, 3])("has the true and complete stores of the lab kernel on %i harts, in any engine", async (cpus) => {
    const folder = labFolder("pipe", scratchFolder(), "riscv");
    const result = await recordFolder(folder, ["cat README | grep the"], { cpus });
    const trace = Trace.open(result.trace);
    expectTrueWrites(trace, 3);
    if (cpus === 1) expectCompleteTables(trace);
    const interpreted = await recordFolder(folder, ["cat README | grep the"], { cpus, translate: false });
    expect(interpreted.digest).toBe(result.digest);
  });

  describe.skipIf(cannotBuild)("of a table that is built before it is loaded", () => {
    it.each([
      ["in fresh memory", ""],
      ["cleared by a fill", `${fill(5)}\n${fill(0)}`],
      ["cleared by a loop that is no fill", `${fill(5)}\n${CLEAR_BY_LOADS}`],
    ])("is one row for the loop, and one for each large page, %s", async (_, before) => {
      const { trace } = await run(`${before}\n${BUILD}; ${LOAD}`);
      expect(trace.all(LOOP)).toEqual([THE_LOOP]);
      expect(trace.all("SELECT level, vaddr FROM pte_writes WHERE new_value & 15 = 7 AND level = 2")).toEqual([
        { level: 2, vaddr: 2 ** 30 + 3 * 2 ** 21 },
      ]);
    });

    it("has the rows of one that is freed without ever being loaded, but not the poison", async () => {
      const { trace } = await run(`${fill(0)}\n${BUILD}\n${fill(1)}\n${store(LEAF, 0, MIDDLE)}`);
      expect(trace.all(LOOP)).toEqual([THE_LOOP]);
      expect(trace.all("SELECT DISTINCT new_value FROM pte_writes WHERE old_value IS NULL")).toEqual([
        { new_value: 0 },
      ]);
      expect(trace.all("SELECT step FROM pte_writes WHERE new_value = ?", MIDDLE)).toEqual([]);
    });

    it("has no rows for data that names one page as a table would", async () => {
      const { trace } = await run(`${fill(0)}\n${store(ROOT, 1, entry(MIDDLE, 1))}; ${store(MIDDLE, 0, 7)}`);
      expect(trace.all("SELECT step FROM pte_writes")).toEqual([]);
    });

    it.each([
      ["while it is loaded", `${LOAD}\n${fill(1, LEAF)}`],
      ["before it is loaded again", `${LOAD}; csrw satp, zero\n${fill(1, LEAF)}\n${LOAD}`],
    ])("has the poisoning of a table %s, exactly", async (_, after) => {
      const { trace } = await run(`${fill(0)}\n${BUILD}; ${after}`);
      const session = new SqlSession(trace);
      const [{ rows }] = await session.all(
        "SELECT new_value FROM pte_stores(0x40001000) WHERE level = 1 ORDER BY step",
      );
      session.close();
      expect(rows.at(-1)).toEqual([0x0101010101010101n]);
    });

    it("gives the upper half of the address space negative addresses", async () => {
      const { trace } = await run(`${fill(0)}\n${BUILD}; ${store(ROOT, 511, entry(0x80000000, 0xcf))}; ${LOAD}`);
      expect(trace.all("SELECT vaddr, count FROM pte_writes WHERE level = 3 AND vaddr < 0 ORDER BY step")).toEqual([
        { vaddr: -(2 ** 38), count: 256 },
        { vaddr: -(2 ** 30), count: 1 },
      ]);
    });
  });
});
