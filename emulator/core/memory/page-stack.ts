import { add, load, type Piece, shiftLeft, store, type Value } from "../wasm/routine.js";

/** A list of page numbers in shared memory: its length, and then the items. No page is in one twice, so it has room. */
export class PageStack {
  readonly items: Int32Array;
  private readonly lengthWord: number;

  constructor(
    private readonly words: Int32Array,
    address: number,
  ) {
    this.lengthWord = address / 4;
    this.items = words.subarray(this.lengthWord + 1);
  }

  get length(): number {
    return this.words[this.lengthWord];
  }

  set length(length: number) {
    this.words[this.lengthWord] = length;
  }

  push(item: number): void {
    this.items[this.words[this.lengthWord]++] = item;
  }
}

/** `push` in WebAssembly, for the list at `base + offset`. */
export function pushPage(base: number, offset: Value, page: Value): Piece[] {
  return [
    store(base, offset, add(load(base, offset), 1)),
    store(base, add(offset, shiftLeft(load(base, offset), 2)), page),
  ];
}
