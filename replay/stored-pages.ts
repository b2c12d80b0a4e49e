import type Database from "better-sqlite3";
import { type FullImage, PAGE_WORDS } from "../emulator/core/memory/page-image.js";
import { ImageStore } from "../emulator/core/memory/page-map.js";
import { PAGE_SIZE } from "../emulator/core/types.js";
import { bytesOf } from "../recorder/format/checkpoint-format.js";
import { PACK_PAGES, SparsePack } from "../recorder/format/sparse-pages.js";
import { type Guard, inflate } from "./blobs.js";

const MAX_KEPT_PACKS = 2048;

class StoredImage implements FullImage {
  constructor(
    private readonly pages: StoredPages,
    private readonly id: number,
  ) {}

  contents(): Uint8Array {
    return this.pages.load(this.id);
  }

  peek(first: number, line: Int32Array): boolean {
    return this.pages.readIfSparse(this.id, first, line);
  }
}

/** The table `pages`. Packs of sparse pages are kept, and any other row is read each time that it is needed. */
export class StoredPages extends ImageStore {
  private readonly select: Database.Statement;
  private readonly packs = new Map<number, SparsePack>();
  private readonly scratch = new Int32Array(PAGE_WORDS);
  private readonly scratchBytes = bytesOf(this.scratch);

  constructor(
    db: Database.Database,
    private readonly guard: Guard,
  ) {
    super();
    this.select = db.prepare("SELECT data FROM pages WHERE id = ?").pluck();
  }

  image(id: number): FullImage {
    return new StoredImage(this, id);
  }

  load(id: number): Uint8Array {
    if (this.readIfSparse(id, 0, this.scratch)) return this.scratchBytes;
    return this.guard(`the stored page ${id}`, () => {
      const bytes = inflate(this.select.get(id), PAGE_SIZE);
      if (bytes.length !== PAGE_SIZE) throw new Error("it is too short");
      return bytes;
    });
  }

  /** Fills `words` from the index `first` of a page on, if the page is sparse. Returns whether it is. */
  readIfSparse(id: number, first: number, words: Int32Array): boolean {
    if (id > 0) return false;
    const place = -id % PACK_PAGES;
    const row = (id + place) / PACK_PAGES;
    const known = this.packs.get(row);
    (known && place < known.pages ? known : this.readPack(row, place)).read(place, first, words);
    return true;
  }

  private readPack(row: number, place: number): SparsePack {
    return this.guard(`the stored pages ${row}`, () => {
      const bytes = this.select.get(row);
      if (!(bytes instanceof Uint8Array)) throw new Error("its data is missing");
      const pack = new SparsePack(bytes);
      if (place >= pack.pages) throw new Error("it is too short");
      if (this.packs.size >= MAX_KEPT_PACKS) this.packs.clear();
      this.packs.set(row, pack);
      return pack;
    });
  }
}
