import { createHash, type Hash } from "node:crypto";
import { deflateRawSync } from "node:zlib";
import { DebugImage } from "../../debuginfo/index.js";
import type { MachineState } from "../../emulator/core/machine-types.js";
import { PAGE_SIZE } from "../../emulator/core/types.js";
import {
  bytesOf,
  COMPLETE_CHECKPOINTS,
  contentColumn,
  type PackedCheckpoint,
  PageDirectory,
} from "../format/checkpoint-format.js";
import {
  APPLICATION_ID,
  type Cell,
  CREATE_INDEXES,
  columnsOf,
  createTables,
  createViews,
  EVENT_TABLES,
  FORMAT_VERSION,
  TABLES,
  type TableName,
} from "../format/schema.js";
import type { DiskImage } from "../format/sparse-image.js";
import { SparsePacker } from "../format/sparse-pages.js";
import { digestedCells, hashState } from "../format/state-digest.js";
import { packState } from "../format/state-format.js";
import type { Guest } from "../kernel/guest.js";
import { CODE_ALIASES, Symbols } from "../kernel/symbols.js";
import { cellOf, type RowBatch } from "../logs/row-buffer.js";
import { describeStep } from "../logs/step-rows.js";
import { changesInHistory } from "../sources/changed-lines.js";
import { CHANGED_LINES } from "../sources/changes.js";
import { SourceFolder } from "../sources/source-folder.js";
import { collectSources } from "../sources/sources.js";
import { STALE_FILES, type StaleFile, staleWarnings } from "../sources/stale-files.js";
import { type BuiltImage, staleSources } from "../sources/stale-sources.js";
import { TraceDatabase } from "./trace-database.js";

/** One statement inserts this many rows, which saves most of the cost of calling into SQLite. */
const ROWS_PER_INSERT = 32;
/** A page that is met again is stored once. Forgetting them all after so many costs only some room in the file. */
const MAX_KNOWN_PAGES = 200_000;
const [WRITE_PC, WRITE_FUNCTION] = ["pc", "function"].map((name) => columnsOf("pte_writes").indexOf(name));

/** What the recorder asks of the file. Requests are carried out in order. */
export type WriterRequest =
  | { kind: "begin"; path: string; guest: Guest; sourceFolder: string | undefined; excludedSources: readonly RegExp[] }
  /** `final` rows count towards the digest. Others are replaced later, or are no events. */
  | { kind: "rows"; batch: RowBatch; final: boolean }
  | { kind: "checkpoint"; checkpoint: PackedCheckpoint }
  /** The state at the end, and then the contents of its pages, in as many parts as it takes. */
  | { kind: "end-state"; state: MachineState; list: Int32Array }
  | { kind: "end-pages"; contents: Uint8Array }
  /** Stores the digest of that state and of the final rows. */
  | { kind: "digest" }
  | { kind: "clear"; table: TableName }
  /** Does what has been put off, and commits. */
  | { kind: "complete" }
  | { kind: "commit" }
  | { kind: "sync" }
  | { kind: "close" };

export interface WriterStatus {
  bytes: number;
  /** Empty until it is asked for. */
  digest: string;
  warnings: string[];
}

/** For a page, setting up zlib's usual tables would take longer than the compressing. */
const FOR_A_PAGE = { windowBits: 12, memLevel: 5, chunkSize: PAGE_SIZE };

function deflate(bytes: Uint8Array): Uint8Array {
  return deflateRawSync(bytes, { level: 1, ...(bytes.length <= PAGE_SIZE && FOR_A_PAGE) });
}

/** The columns `size`, `data` and `extents`. */
function cellsOfImage(image: DiskImage): Cell[] {
  if (image instanceof Uint8Array) return [image.length, deflate(image), null];
  return [image.size, deflate(image.filled), JSON.stringify(image.extents)];
}

/** Writes a trace file. Whatever was last committed is a whole trace. */
export class TraceWriter {
  private database: TraceDatabase | undefined;
  private readonly hashes = new Map<string, Hash>(EVENT_TABLES.map((table) => [table, createHash("sha256")]));
  private readonly pageIds = new Map<string, number>();
  private readonly packer = new SparsePacker((id, pack) => this.insert("pages", [id, pack]));
  private symbols: Symbols | undefined;
  private endState: Hash | undefined;
  private compressedPages = 0;
  private readonly directory = new PageDirectory();
  private readonly completeCheckpoints: number[] = [];
  private readonly status: WriterStatus = { bytes: 0, digest: "", warnings: [] };
  /** Work that an analysis does not wait for. */
  private readonly chores: (() => void)[] = [];

  handle(request: WriterRequest): WriterStatus {
    if (request.kind === "begin") this.begin(request);
    else if (request.kind === "rows") this.addRows(request.batch, request.final);
    else if (request.kind === "checkpoint") this.addCheckpoint(request.checkpoint);
    else if (request.kind === "end-state") this.endState = hashState(request.state, request.list);
    else if (request.kind === "end-pages") this.endState?.update(request.contents);
    else if (request.kind === "digest") this.storeDigest();
    else if (request.kind === "clear") this.clear(request.table);
    else if (request.kind === "commit") this.status.bytes = this.db.commit();
    else if (request.kind === "complete") this.complete();
    else if (request.kind === "sync") this.db.sync();
    else this.database?.close();
    return this.status;
  }

  /** For a moment with no request. Returns whether there is more to do. */
  doChore(): boolean {
    this.chores.shift()?.();
    return this.chores.length > 0;
  }

  private complete(): void {
    while (this.doChore());
    this.status.bytes = this.db.commit();
  }

  private get db(): TraceDatabase {
    return this.database as TraceDatabase;
  }

  private begin({ path, guest, sourceFolder, excludedSources }: WriterRequest & { kind: "begin" }): void {
    this.database = new TraceDatabase(path);
    this.db.exec(`PRAGMA application_id = ${APPLICATION_ID}; PRAGMA user_version = ${FORMAT_VERSION}`);
    this.db.exec([...createTables(TABLES), ...createViews(FORMAT_VERSION), ...CREATE_INDEXES].join(";"));
    const images = [
      { role: "kernel", name: "kernel", image: guest.kernel },
      ...guest.disks.map((image, index) => ({ role: `disk${index}`, name: `disk${index}`, image })),
      ...guest.programs.map(({ name, bytes }) => ({ role: "program", name, image: bytes })),
    ];
    this.insert(
      "images",
      images.flatMap(({ role, name, image }, id) => (image ? [id, role, name, ...cellsOfImage(image)] : [])),
    );
    this.symbols = new Symbols(guest);
    const symbolRows: Cell[] = [];
    const built = this.symbols.all.map((image) => {
      // Few programs are looked into again, and what is decoded from a copy is collected while that is still cheap.
      const isKernel = image === this.symbols?.kernel;
      const debug = isKernel ? image.debug : new DebugImage(image.debug.bytes);
      for (const { name, address, size, file, line } of debug.declaredSymbols())
        symbolRows.push(image.name, name, address, size, file ?? null, line ?? null);
      const { builtAt } = isKernel ? guest : (guest.programs.find(({ bytes }) => bytes === debug.bytes) ?? guest);
      return { part: isKernel ? "kernel" : "programs", debug, builtAt } as const;
    });
    this.insert("symbols", symbolRows);
    const folder = sourceFolder === undefined ? undefined : new SourceFolder(sourceFolder);
    if (folder) {
      const files = built.flatMap(({ debug }) => debug.sourceFiles());
      const { sources, warnings } = collectSources(files, folder, excludedSources);
      this.insert(
        "sources",
        sources.flatMap(({ file, text }) => [file, text]),
      );
      this.status.warnings.push(...warnings);
      const changes = changesInHistory(sources, folder.path);
      if (changes.length > 0) this.insert("meta", [CHANGED_LINES, JSON.stringify(changes)]);
    }
    const dated = built.filter((image): image is BuiltImage => image.builtAt !== undefined);
    this.chores.push(
      () => this.storeStale([...(folder ? staleSources(dated, folder) : []), ...(guest.stale ?? [])]),
      // The disassembler is slow to load.
      () => this.symbols?.arch.instructions.disassemble(new Uint8Array(1), 0),
    );
  }

  private storeStale(stale: StaleFile[]): void {
    if (stale.length > 0) this.insert("meta", [STALE_FILES, JSON.stringify(stale)]);
    this.status.warnings.push(...staleWarnings(stale));
  }

  private addRows(batch: RowBatch, final: boolean): void {
    for (const [table, numbers] of Object.entries(batch.tables) as [TableName, Float64Array][]) {
      const cells = new Array<Cell>(numbers.length);
      for (let at = 0; at < numbers.length; at++) cells[at] = cellOf(batch, numbers[at]);
      this.describe(table, cells);
      if (final) this.hashes.get(table)?.update(digestedCells(numbers, cells, table));
      // A number is bound as a REAL, which only a column's type turns back into an integer. `meta.value` has none.
      this.insert(
        table,
        table === "meta" ? cells.map((cell) => (typeof cell === "number" ? BigInt(cell) : cell)) : cells,
      );
    }
  }

  /** Fills in the cells that come from the disassembler or from debug information, which the emulator's thread leaves open. */
  private describe(table: TableName, cells: Cell[]): void {
    const symbols = this.symbols as Symbols;
    const width = columnsOf(table).length;
    if (table === "meta" && cells.includes(CODE_ALIASES))
      symbols.readAliases(cells[cells.lastIndexOf(CODE_ALIASES) + 1]);
    if (table === "instructions") for (let at = 0; at < cells.length; at += width) describeStep(cells, symbols, at);
    if (table !== "pte_writes") return;
    for (let at = 0; at < cells.length; at += width)
      cells[at + WRITE_FUNCTION] = symbols.kernel?.placeOf(cells[at + WRITE_PC] as number)?.function ?? null;
  }

  private addCheckpoint({ step, state, list, fullRows, contents, coverage }: PackedCheckpoint): void {
    const ids = contentColumn(list);
    for (const row of fullRows) {
      const page = contents.subarray((ids[row] - 1) * PAGE_SIZE, ids[row] * PAGE_SIZE);
      const key = createHash("sha256").update(page).digest("binary");
      if (this.pageIds.size >= MAX_KNOWN_PAGES) this.pageIds.clear();
      if (!this.pageIds.has(key)) this.pageIds.set(key, this.addPage(page));
      ids[row] = this.pageIds.get(key) as number;
    }
    this.packer.flush();
    const complete = this.directory.update(list);
    if (complete) {
      this.completeCheckpoints.push(step);
      this.insert("meta", [COMPLETE_CHECKPOINTS, this.completeCheckpoints.join(" ")]);
    }
    this.insert("checkpoints", [
      step,
      deflate(packState(state)),
      deflate(bytesOf(complete ?? list)),
      deflate(coverage),
    ]);
  }

  /** Returns the page's number. */
  private addPage(page: Uint8Array): number {
    const sparse = this.packer.add(new Int32Array(page.buffer, page.byteOffset, PAGE_SIZE / 4));
    if (sparse !== undefined) return sparse;
    this.insert("pages", [++this.compressedPages, deflate(page)]);
    return this.compressedPages;
  }

  private clear(table: TableName): void {
    this.db.exec(`DELETE FROM ${table}`);
    this.hashes.set(table, createHash("sha256"));
  }

  private storeDigest(): void {
    const events = [...this.hashes.values()].map((hash) => hash.digest("hex")).join();
    this.status.digest = createHash("sha256")
      .update((this.endState as Hash).digest("hex"))
      .update(events)
      .digest("hex");
    this.insert("meta", ["digest", this.status.digest]);
  }

  private insert(table: TableName, cells: Cell[]): void {
    const width = columnsOf(table).length;
    for (let at = 0; at < cells.length; ) {
      const rows = cells.length - at >= ROWS_PER_INSERT * width ? ROWS_PER_INSERT : 1;
      const sql = (): string =>
        `INSERT OR REPLACE INTO ${table} VALUES ${new Array(rows).fill(`(${new Array(width).fill("?")})`)}`;
      this.db.statement(`${table} ${rows}`, sql).run(...cells.slice(at, at + rows * width));
      at += rows * width;
    }
  }
}
