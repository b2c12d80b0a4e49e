/** A list of page numbers that is emptied and refilled millions of times, and so never gives its storage back. */
export class PageStack {
  items = new Int32Array(1024);
  length = 0;

  push(item: number): void {
    if (this.length === this.items.length) {
      const larger = new Int32Array(this.length * 4);
      larger.set(this.items);
      this.items = larger;
    }
    this.items[this.length++] = item;
  }
}
