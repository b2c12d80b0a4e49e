import type { Disk } from "../../devices/wiring.js";
import type { MachineListener } from "../machine-types.js";
import { PAGE_SIZE } from "../types.js";
import { copyImage, imageOf, PAGE_WORDS } from "./page-image.js";
import { PageMap } from "./page-map.js";

const SECTOR_SIZE = 512;
const SECTORS_PER_PAGE = PAGE_SIZE / SECTOR_SIZE;

/** A disk whose writes are kept beside its image, which is never changed. */
export class DiskOverlay implements Disk {
  readonly sectors: number;
  private base = PageMap.EMPTY;
  private readonly written = new Map<number, Uint8Array>();

  constructor(
    private readonly image: Uint8Array,
    private readonly index: number,
    private readonly listeners: Iterable<MachineListener>,
  ) {
    this.sectors = Math.ceil(image.length / SECTOR_SIZE);
  }

  read(sector: number, into: Uint8Array): void {
    const page = Math.floor(sector / SECTORS_PER_PAGE);
    const offset = (sector % SECTORS_PER_PAGE) * SECTOR_SIZE;
    into.set((this.written.get(page) ?? this.copyOfPage(page)).subarray(offset, offset + SECTOR_SIZE));
  }

  write(sector: number, from: Uint8Array): void {
    const page = Math.floor(sector / SECTORS_PER_PAGE);
    const contents = this.written.get(page) ?? this.copyOfPage(page);
    contents.set(from.subarray(0, SECTOR_SIZE), (sector % SECTORS_PER_PAGE) * SECTOR_SIZE);
    this.written.set(page, contents);
    for (const listener of this.listeners) listener.diskWritten?.(this.index, sector, from.subarray(0, SECTOR_SIZE));
  }

  snapshot(): PageMap {
    this.restore(
      this.base.with((pages) => {
        for (const [page, contents] of this.written) pages.set(page, imageOf(new Int32Array(contents.buffer)));
      }),
    );
    return this.base;
  }

  restore(pages: PageMap): void {
    this.base = pages;
    this.written.clear();
  }

  private copyOfPage(page: number): Uint8Array {
    const words = new Int32Array(PAGE_WORDS);
    const contents = new Uint8Array(words.buffer);
    if (this.base.has(page)) copyImage(this.base.get(page), words);
    else contents.set(this.image.subarray(page * PAGE_SIZE, (page + 1) * PAGE_SIZE));
    return contents;
  }
}
