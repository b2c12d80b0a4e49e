import type Database from "better-sqlite3";
import { type Input, MACHINE_MODEL } from "../emulator/machine-types.js";
import { MAX_CPUS, type PhysicalAddress, type Step } from "../emulator/types.js";
import { BadInput } from "../recorder/bad-input.js";
import type { Guest, MachineSettings } from "../recorder/guest.js";
import { KernelView } from "../recorder/kernel-view.js";
import type { Verdict } from "../recorder/operator.js";
import type { Cell, Outcome } from "../recorder/schema.js";
import { Symbols } from "../recorder/symbols.js";
import { Checkpoints, type Guard, inflate } from "./checkpoints.js";
import { type ProcessRow, type PteWriteRow, type SyscallRow, writeOfRun } from "./rows.js";
import { openTraceDatabase } from "./trace-file.js";

const MAX_IMAGE_BYTES = 512 * 1024 * 1024;

/** A stored recording: its settings, images and event tables. `Timeline` moves through it. */
export class Trace {
  readonly meta: Record<string, Cell | undefined>;
  readonly settings: MachineSettings;
  /** The number of steps, which is also the last position. */
  readonly steps: Step;
  readonly verdict: Verdict;
  readonly guest: Guest;
  readonly inputs: Input[];
  readonly symbols: Symbols;
  readonly kernel: KernelView;
  readonly checkpoints: Checkpoints;
  private readonly statements = new Map<string, Database.Statement>();
  private readonly sourceLines = new Map<string, string[] | undefined>();

  private constructor(
    readonly path: string,
    readonly db: Database.Database,
  ) {
    this.meta = Object.fromEntries(db.prepare("SELECT key, value FROM meta").raw().all() as [string, Cell][]);
    const { meta } = this;
    if (meta.machine_model !== MACHINE_MODEL)
      throw new BadInput(`${path} was recorded on a newer machine model: update Faultline`);
    this.settings = { cpus: this.count("cpus", MAX_CPUS), seed: this.count("seed", 2 ** 32) };
    this.steps = this.count("steps", Number.MAX_SAFE_INTEGER);
    this.verdict = {
      outcome: meta.outcome as Outcome,
      detail: meta.detail as string | undefined,
      cpu: meta.panic_cpu as number | undefined,
      lastProgress: meta.last_progress as number | undefined,
    };
    this.guest = this.readGuest();
    this.inputs = this.all<Input>("SELECT step, device, bytes FROM inputs ORDER BY id");
    this.symbols = new Symbols(this.guest);
    const layout = typeof meta.layout === "string" ? JSON.parse(meta.layout) : undefined;
    this.kernel = new KernelView(layout, this.symbols.kernel?.debug.segments ?? []);
    this.checkpoints = new Checkpoints(db, this.settings.cpus, this.guard);
    if (this.checkpoints.steps.at(-1) !== this.steps) throw new Error("its last checkpoint is not at its end");
  }

  /** Throws BadInput for anything that is not a sound trace, here or when a damaged part is first read. */
  static open(path: string): Trace {
    const db = openTraceDatabase(path);
    try {
      return new Trace(path, db);
    } catch (error) {
      db.close();
      throw error instanceof BadInput ? error : new BadInput(`${path} is damaged: ${(error as Error).message}`);
    }
  }

  get outcome(): Outcome {
    return this.verdict.outcome;
  }

  close(): void {
    this.db.close();
  }

  readonly guard: Guard = (what, read) => {
    try {
      return read();
    } catch (error) {
      if (error instanceof BadInput) throw error;
      throw new BadInput(`${this.path} is damaged: cannot read ${what}: ${(error as Error).message}`);
    }
  };

  /** For our own queries, whose statements are kept. */
  all<Row>(sql: string, ...parameters: unknown[]): Row[] {
    return this.guard("its tables", () => this.statement(sql).all(...parameters) as Row[]);
  }

  get<Row>(sql: string, ...parameters: unknown[]): Row | undefined {
    return this.guard("its tables", () => this.statement(sql).get(...parameters) as Row | undefined);
  }

  /** The lines of an embedded source file. Line n is at index n - 1. */
  source(file: string): string[] | undefined {
    if (!this.sourceLines.has(file)) {
      const row = this.get<{ text: Cell }>("SELECT text FROM sources WHERE file = ?", file);
      this.sourceLines.set(file, row && String(row.text).split("\n"));
    }
    return this.sourceLines.get(file);
  }

  /** The bytes that the console had shown before a step. */
  console(before: Step = Number.POSITIVE_INFINITY): Buffer {
    const rows = this.all<{ step: Step; bytes: Buffer; byte_steps: Buffer }>(
      "SELECT step, bytes, byte_steps FROM console WHERE step < ? ORDER BY id",
      before,
    );
    return this.guard("the console", () => {
      const last = rows.at(-1);
      if (last)
        last.bytes = Buffer.from(
          last.bytes.filter((_, index) => last.step + last.byte_steps.readUInt32LE(index * 4) < before),
        );
      return Buffer.concat(rows.map(({ bytes }) => bytes));
    });
  }

  /** The program image that a process had at a step. */
  processAt(pid: number, step: Step): ProcessRow | undefined {
    return this.get(
      "SELECT * FROM processes WHERE pid = ? AND first_step <= ? ORDER BY first_step DESC LIMIT 1",
      pid,
      step,
    );
  }

  /** The system call that a process is inside at a step. */
  syscallAt(pid: number | undefined, step: Step): SyscallRow | undefined {
    const call = this.get<SyscallRow>(
      "SELECT * FROM syscalls WHERE step < ? AND pid IS ? ORDER BY step DESC LIMIT 1",
      step,
      pid ?? null,
    );
    return call && (call.return_step ?? step) >= step ? call : undefined;
  }

  /** Every store to one page-table entry, in order, with runs taken apart. */
  writesToEntry(entry: PhysicalAddress): PteWriteRow[] {
    return this.all<PteWriteRow>(
      "SELECT * FROM pte_writes WHERE entry_address <= @entry AND entry_address + 4 * count > @entry ORDER BY step, id",
      { entry },
    )
      .map((run) => writeOfRun(run, (entry - run.entry_address) / 4))
      .sort((a, b) => a.step - b.step);
  }

  private statement(sql: string): Database.Statement {
    const statement = this.statements.get(sql) ?? this.db.prepare(sql);
    this.statements.set(sql, statement);
    return statement;
  }

  private count(key: string, most: number): number {
    const value = this.meta[key];
    if (typeof value === "number" && Number.isInteger(value) && value >= 0 && value <= most) return value;
    throw new Error(`its "${key}" is missing or out of range`);
  }

  private readGuest(): Guest {
    let room = MAX_IMAGE_BYTES;
    const images = this.all<{ role: string; name: string; data: Buffer }>(
      "SELECT role, name, data FROM images ORDER BY id",
    ).map(({ role, name, data }) => {
      const bytes = new Uint8Array(inflate(data, room));
      room -= bytes.length;
      return { role, name: String(name), bytes };
    });
    const [kernel, first, second] = ["kernel", "disk0", "disk1"].map(
      (wanted) => images.find(({ role }) => role === wanted)?.bytes,
    );
    const boot = this.meta.boot === "boot-sector" ? "boot-sector" : "multiboot";
    return { kernel, disks: [first, second], boot, programs: images.filter(({ role }) => role === "program") };
  }
}
