import type Database from "better-sqlite3";
import type { Architecture } from "../arch/architecture.js";
import { ARCHITECTURES, architectureNamed } from "../arch/index.js";
import { BadInput } from "../base/bad-input.js";
import { MEBIBYTE } from "../base/numbers.js";
import type { Input } from "../emulator/core/machine-types.js";
import { MAX_JITTER, MIN_JITTER, parsePoints } from "../emulator/core/perturber.js";
import { MAX_CPUS, MIN_RAM_SIZE, type PhysicalAddress, RAM_SIZE, type Step } from "../emulator/core/types.js";
import { type Cell, columnsOf, MAX_STEPS, OUTCOMES, type Outcome } from "../recorder/format/schema.js";
import { parseExtents } from "../recorder/format/sparse-image.js";
import { parseLayout } from "../recorder/format/stored-layout.js";
import { blameCap } from "../recorder/host/address-space.js";
import type { Guest, MachineSettings } from "../recorder/kernel/guest.js";
import { KernelView } from "../recorder/kernel/kernel-view.js";
import { CODE_ALIASES, Symbols } from "../recorder/kernel/symbols.js";
import type { Attendance, Verdict } from "../recorder/operator/verdict.js";
import { CHANGED_LINES, type Change, parseChanges } from "../recorder/sources/changes.js";
import { parseStaleFiles, STALE_FILES, type StaleFile, staleWarnings } from "../recorder/sources/stale-files.js";
import { type Guard, inflate } from "./blobs.js";
import { Checkpoints } from "./checkpoints.js";
import { rowCheck } from "./row-checks.js";
import { type ProcessRow, type PteWriteRow, type SyscallRow, type TrapRow, writeOfRun } from "./rows.js";
import { openOwnDatabase, openTraceDatabase } from "./trace-file.js";

const MAX_IMAGE_BYTES = 512 * 1024 * 1024;
const MAX_IMAGES = 1024;
const TRAP_REGISTERS = columnsOf("trap_registers");

/** What the process that recorded a trace has already read, and need not read again. */
type KnownImages = Pick<Trace, "guest" | "symbols">;

interface CheckedStatement {
  statement: Database.Statement;
  check(row: unknown): void;
}

/** Both ends are included. */
export interface StepSpan {
  first: Step;
  last: Step;
}

function parseAttendance(json: Cell): Attendance {
  const { atPrompt, isStuck, readers, jobs } = JSON.parse(String(json));
  const pids = (stored: unknown[]): number[] => stored.filter((pid): pid is number => Number.isSafeInteger(pid));
  return { atPrompt: atPrompt === true, isStuck: isStuck === true, readers: pids(readers), jobs: pids(jobs) };
}

/** A stored recording: its settings, images and event tables. `Timeline` moves through it. */
export class Trace {
  readonly meta: Record<string, Cell | undefined>;
  readonly format: number;
  readonly arch: Architecture;
  readonly settings: MachineSettings;
  /** The number of steps, which is also the last position. */
  steps: Step;
  verdict: Verdict;
  /** The key for what is remembered of its tables. It is replaced when they have grown. */
  edition: object = {};
  readonly guest: Guest;
  readonly inputs: Input[];
  readonly symbols: Symbols;
  readonly kernel: KernelView;
  readonly checkpoints: Checkpoints;
  private readonly staleFiles: StaleFile[];
  private readonly statements = new Map<string, CheckedStatement>();
  private knownExceptionSpan: StepSpan | undefined;
  private readonly sourceLines = new Map<string, string[] | undefined>();

  private constructor(
    readonly path: string,
    readonly db: Database.Database,
    known: KnownImages | undefined,
  ) {
    this.meta = this.readMeta();
    this.format = db.pragma("user_version", { simple: true }) as number;
    const { meta } = this;
    const architecture = String(meta.architecture ?? ARCHITECTURES[0].name);
    if (!ARCHITECTURES.some(({ name }) => name === architecture))
      throw new BadInput(
        `${path} was recorded on the architecture "${architecture}", which needs a newer Faultline than this one`,
      );
    this.arch = architectureNamed(architecture);
    const model = this.count("machine_model", 1, Number.MAX_SAFE_INTEGER);
    if (model > this.arch.machines.latestModel)
      throw new BadInput(`${path} was recorded on machine model ${model}, which needs a newer Faultline than this one`);
    this.settings = { cpus: this.count("cpus", 1, MAX_CPUS), seed: this.count("seed", 0, 2 ** 32 - 1), model };
    if (meta.memory != null) this.settings.memory = this.count("memory", MIN_RAM_SIZE, RAM_SIZE);
    if ((this.settings.memory ?? 0) % MEBIBYTE !== 0) throw new Error('its "memory" is no whole number of MiB');
    if (meta.virtio != null) this.settings.legacyVirtio = this.count("virtio", 1, 2) === 1;
    if (meta.jitter != null) this.settings.jitter = this.count("jitter", MIN_JITTER, MAX_JITTER);
    if (meta.preempt != null) this.settings.preempt = parsePoints(meta.preempt);
    this.steps = this.count("steps", 0, MAX_STEPS);
    this.verdict = this.readVerdict();
    this.staleFiles = parseStaleFiles(meta[STALE_FILES]);
    this.guest = known?.guest ?? this.readGuest();
    this.inputs = this.all<Input>("SELECT step, device, bytes FROM inputs ORDER BY id");
    if (this.inputs.some(({ step }, index) => step < this.inputs[index - 1]?.step))
      throw new Error("its inputs are out of order");
    this.symbols = known?.symbols ?? new Symbols(this.guest);
    if (!known) this.symbols.readAliases(meta[CODE_ALIASES]);
    const layout = meta.layout == null ? undefined : parseLayout(meta.layout);
    this.kernel = new KernelView(layout, this.symbols.kernel?.debug.segments ?? []);
    this.checkpoints = new Checkpoints(db, this.settings.cpus, this.guard);
    if (this.checkpoints.steps.at(-1) !== this.steps) throw new Error("its last checkpoint is not at its end");
    if (!known) this.checkpoints.state(this.checkpoints.steps.length - 1);
  }

  /** Throws BadInput for anything that is not a sound trace, here or when a damaged part is first read. */
  static open(path: string, known?: KnownImages): Trace {
    const db = known ? openOwnDatabase(path) : openTraceDatabase(path);
    try {
      // In one transaction, because a recording may still be adding to the file.
      return db.transaction(() => new Trace(path, db, known))();
    } catch (error) {
      db.close();
      throw error instanceof BadInput
        ? error
        : (blameCap(error) ?? new BadInput(`${path} is damaged: ${(error as Error).message}`));
    }
  }

  /** For the process that is recording the trace: takes in what it has committed since. */
  catchUp(): void {
    this.db.transaction(() => {
      Object.assign(this.meta, this.readMeta());
      this.steps = this.count("steps", 0, MAX_STEPS);
      this.verdict = this.readVerdict();
      const typed = this.all<Input>(
        "SELECT step, device, bytes FROM inputs WHERE id > ? ORDER BY id",
        this.inputs.length,
      );
      for (const input of typed) this.inputs.push(input);
      this.checkpoints.catchUp();
    })();
    this.knownExceptionSpan = undefined;
    this.edition = {};
  }

  get outcome(): Outcome {
    return this.verdict.outcome;
  }

  /** What was wrong with the build or the commands when it was recorded, a line each. They hold a stranger's text. */
  get warnings(): readonly string[] {
    const ofRun = this.guard("its warnings", () =>
      (JSON.parse(String(this.meta.run_warnings ?? "[]")) as unknown[]).map(String),
    );
    return [...staleWarnings(this.staleFiles), ...ofRun];
  }

  /** Whether an embedded source may not be the text that was compiled. */
  isStale(file: string): boolean {
    return this.staleFiles.some((stale) => stale.file === file);
  }

  /** The author's changed lines: since a folder or a git revision, or else as git's history showed them to `record`. */
  async changes(base?: string): Promise<Change[]> {
    if (base === undefined) return this.guard("its changed lines", () => parseChanges(this.meta[CHANGED_LINES]));
    const { changesSince } = await import("../recorder/sources/changed-lines.js");
    const rows = this.all<{ file: Cell; text: Cell }>("SELECT file, text FROM sources");
    return changesSince(
      rows.map(({ file, text }) => ({ file: String(file), text: String(text) })),
      base,
    );
  }

  close(): void {
    this.db.close();
  }

  readonly guard: Guard = (what, read) => {
    try {
      return read();
    } catch (error) {
      if (error instanceof BadInput) throw error;
      throw (
        blameCap(error) ?? new BadInput(`${this.path} is damaged: cannot read ${what}: ${(error as Error).message}`)
      );
    }
  };

  /** For our own queries, whose statements are kept. */
  all<Row>(sql: string, ...parameters: unknown[]): Row[] {
    return this.guard("its tables", () => {
      const { statement, check } = this.statement(sql);
      const rows = statement.all(...parameters) as Row[];
      rows.forEach(check);
      return rows;
    });
  }

  get<Row>(sql: string, ...parameters: unknown[]): Row | undefined {
    return this.guard("its tables", () => {
      const { statement, check } = this.statement(sql);
      const row = statement.get(...parameters) as Row | undefined;
      if (row) check(row);
      return row;
    });
  }

  /** The first row's integers, exactly. `all` and `get` round those beyond 2^53, which are no valid addresses or entries. */
  words(sql: string, ...parameters: unknown[]): (bigint | null)[] | undefined {
    return this.guard("its tables", () => {
      const row = this.statement(sql)
        .statement.raw()
        .safeIntegers()
        .get(...parameters) as unknown[] | undefined;
      if (row?.some((cell) => cell !== null && typeof cell !== "bigint")) throw new Error("a cell is no integer");
      return row as (bigint | null)[] | undefined;
    });
  }

  /** The general registers as a trap found them, by DWARF number. It takes a whole row of `traps`. */
  registersOfTrap(trap: TrapRow): Map<number, bigint> {
    const { traps, registers, elf } = this.arch;
    const cells = trap as unknown as Record<string, number>;
    const all = this.words("SELECT * FROM trap_registers WHERE step = ?", trap.step);
    const found: [number, bigint][] = all
      ? registers.general.map((name, dwarf) => [dwarf, all[TRAP_REGISTERS.indexOf(name)] ?? 0n])
      : traps.savedRegisters.map(({ column, dwarf }) => [dwarf, BigInt(cells[column])]);
    return new Map(found.map(([dwarf, word]) => [dwarf, BigInt.asUintN(8 * elf.addressBytes, word)]));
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

  /**
   * The steps of the first and the last exception, or an empty span. They may be a few among millions of traps, and no
   * index finds them, so a query that keeps within these saves a scan.
   */
  get exceptionSpan(): StepSpan {
    this.knownExceptionSpan ??= this.get<StepSpan>(
      "SELECT coalesce(min(step), 0) AS first, coalesce(max(step), -1) AS last FROM traps WHERE source = 'exception'",
    ) as StepSpan;
    return this.knownExceptionSpan;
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
      // The lower bound saves a scan to the start for a process that has made no call yet.
      `SELECT * FROM syscalls WHERE step < @step AND pid IS @pid
       AND step >= (SELECT coalesce(min(first_step), 0) FROM processes WHERE pid = @pid) ORDER BY step DESC LIMIT 1`,
      { step, pid: pid ?? null },
    );
    return call && (call.return_step ?? step) >= step ? call : undefined;
  }

  /** Every store to one page-table entry, in order, with runs taken apart. */
  writesToEntry(entry: PhysicalAddress): PteWriteRow[] {
    const { paging } = this.arch;
    return this.all<PteWriteRow>(
      "SELECT * FROM pte_writes WHERE entry_address <= @entry AND entry_address + @size * count > @entry ORDER BY step, id",
      { entry, size: paging.entrySize },
    )
      .map((run) => writeOfRun(paging, run, (entry - run.entry_address) / paging.entrySize))
      .sort((a, b) => a.step - b.step);
  }

  private statement(sql: string): CheckedStatement {
    let checked = this.statements.get(sql);
    if (!checked) {
      const statement = this.db.prepare(sql);
      checked = { statement, check: rowCheck(statement, this.arch, this.settings.cpus) };
      this.statements.set(sql, checked);
    }
    return checked;
  }

  private count(key: string, least: number, most: number): number {
    const value = this.meta[key];
    if (typeof value === "number" && Number.isInteger(value) && value >= least && value <= most) return value;
    throw new Error(`its "${key}" is missing or out of range`);
  }

  private choice<T extends string>(key: string, choices: readonly T[]): T {
    const value = choices.find((choice) => choice === this.meta[key]);
    if (value === undefined) throw new Error(`its "${key}" is missing or unknown`);
    return value;
  }

  private readMeta(): Trace["meta"] {
    return Object.fromEntries(this.db.prepare("SELECT key, value FROM meta").raw().all() as [string, Cell][]);
  }

  private readVerdict(): Verdict {
    const { meta } = this;
    return {
      outcome: this.choice("outcome", OUTCOMES),
      detail: meta.detail == null ? undefined : String(meta.detail),
      cpu: meta.panic_cpu == null ? undefined : this.count("panic_cpu", 0, this.settings.cpus - 1),
      lastProgress: meta.last_progress == null ? undefined : this.count("last_progress", 0, this.steps),
      rejectedAt: meta.rejected_at == null ? undefined : this.count("rejected_at", 0, this.steps),
      attendance: meta.attendance == null ? undefined : parseAttendance(meta.attendance),
    };
  }

  private readGuest(): Guest {
    let room = MAX_IMAGE_BYTES;
    const rows = this.all<{ role: string; name: string; size: number; data: Buffer; extents: string | null }>(
      "SELECT role, name, size, data, extents FROM images ORDER BY id LIMIT ?",
      MAX_IMAGES + 1,
    );
    if (rows.length > MAX_IMAGES) throw new Error(`it has more than ${MAX_IMAGES} images`);
    const images = rows.map(({ role, name, size, data, extents: listed }) =>
      this.guard(`the image ${name}`, () => {
        const extents = listed === null ? undefined : parseExtents(listed, size);
        const filled = extents?.reduce((sum, [, length]) => sum + length, 0) ?? size;
        room -= filled;
        if (room < 0) throw new Error(`the images are larger than the limit of ${MAX_IMAGE_BYTES} bytes`);
        const bytes = new Uint8Array(inflate(data, filled));
        if (bytes.length !== filled) throw new Error("it is too short");
        return { role, name, bytes, disk: extents ? { size, extents, filled: bytes } : bytes };
      }),
    );
    const [kernel, first, second] = ["kernel", "disk0", "disk1"].map((wanted) =>
      images.find(({ role }) => role === wanted),
    );
    const boot = this.choice("boot", ["multiboot", "boot-sector"]);
    return {
      architecture: this.arch.name,
      kernel: kernel?.bytes,
      disks: [first?.disk, second?.disk],
      boot,
      programs: images.filter(({ role }) => role === "program"),
    };
  }
}
