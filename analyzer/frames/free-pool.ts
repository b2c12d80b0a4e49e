/**
 * The allocator, seen through the one thing that it cannot do without: its record of the free frames. A frame is free
 * when it is there, whatever the functions are called and however they count references.
 */

import type { Inspector } from "../../emulator/core/inspector.js";
import type { MemoryAccess, Watch } from "../../emulator/core/memory/watches.js";
import type { PhysicalAddress } from "../../emulator/core/types.js";
import { type FreeFramesLayout, headsOf } from "../../recorder/kernel/kernel-layout.js";
import type { KernelMemory } from "./kernel-memory.js";

/** No other chain of page-aligned pointers in a kernel is this long. */
const MIN_DISCOVERED_LIST = 64;
/** The count of a stack of frames is a C `int`. */
const COUNT_SIZE = 4;

export type PoolChange =
  | { kind: "taken" | "given"; frame: PhysicalAddress }
  /** Part of a change that another access completes. */
  | { kind: "partial" }
  /** Neither one frame more nor one fewer. */
  | { kind: "irregular" };

export interface PhysicalRange {
  address: PhysicalAddress;
  length: number;
}

type PoolRange = PhysicalRange & Pick<Watch, "on">;

export interface FreePool {
  /** The words that an allocation reads to learn that nothing is left. */
  readonly tops: readonly PhysicalRange[];
  /** Every change makes one of these accesses. */
  readonly ranges: readonly PoolRange[];
  /** The free frames, the next to be taken first. Damage ends the list early. */
  frames(): PhysicalAddress[];
  /** Call before an access to `ranges`, and the result after it. */
  beforeAccess(access: MemoryAccess): () => PoolChange;
}

function changeOf(kind: "taken" | "given", frame: PhysicalAddress | undefined): PoolChange {
  return frame === undefined ? { kind: "irregular" } : { kind, frame };
}

/** One list, or one for each CPU. */
class FreeLists implements FreePool {
  readonly tops: PhysicalRange[];
  readonly ranges: PoolRange[];

  constructor(
    private readonly view: Inspector,
    private readonly memory: KernelMemory,
    heads: readonly PhysicalAddress[],
  ) {
    this.tops = heads.map((address) => ({ address, length: memory.pointerSize }));
    this.ranges = this.tops.map((top) => ({ ...top, on: "write" }));
  }

  frames(): PhysicalAddress[] {
    const frames: PhysicalAddress[] = [];
    for (const { address } of this.tops)
      for (
        let frame = this.after(address);
        frame !== undefined && frames.length < this.memory.frameCount;
        frame = this.after(frame)
      )
        frames.push(frame);
    return frames;
  }

  beforeAccess({ physical }: MemoryAccess): () => PoolChange {
    const { view, memory, tops } = this;
    const head = (tops.find(({ address, length }) => physical < address + length) ?? tops[0]).address;
    const oldHead = memory.pointerAt(view, head);
    const first = this.after(head);
    const second = first === undefined ? undefined : memory.pointerAt(view, first);
    return () => {
      const newFirst = this.after(head);
      const isPush = newFirst !== undefined && memory.pointerAt(view, newFirst) === oldHead;
      if (isPush) return changeOf("given", newFirst);
      return changeOf("taken", memory.pointerAt(view, head) === second ? first : undefined);
    };
  }

  private after(link: PhysicalAddress): PhysicalAddress | undefined {
    return this.memory.frameAt(this.memory.pointerAt(this.view, link));
  }
}

class FreeStack implements FreePool {
  private readonly top: PhysicalRange;
  readonly tops: PhysicalRange[];
  readonly ranges: PoolRange[];

  constructor(
    private readonly view: Inspector,
    private readonly memory: KernelMemory,
    count: PhysicalAddress,
    private readonly slots: PhysicalRange,
  ) {
    this.top = { address: count, length: COUNT_SIZE };
    this.tops = [this.top];
    this.ranges = [
      { ...this.top, on: "write" },
      { ...slots, on: "access" },
    ];
  }

  frames(): PhysicalAddress[] {
    const length = Math.min(this.view.physicalWord(this.top.address), this.slots.length / this.memory.pointerSize);
    return Array.from({ length }, (_, index) => this.frameIn(length - 1 - index)).filter(
      (frame) => frame !== undefined,
    );
  }

  beforeAccess({ physical, write }: MemoryAccess): () => PoolChange {
    const { view } = this;
    const top = this.top.address;
    const count = view.physicalWord(top);
    if (physical === top)
      return () => ({ kind: Math.abs(view.physicalWord(top) - count) === 1 ? "partial" : "irregular" });
    // A frame changes hands when its slot is filled or read, just after the count has moved over it.
    const slot = (physical - this.slots.address) / this.memory.pointerSize;
    const isAtTop = slot === (write ? count - 1 : count);
    return () => changeOf(write ? "given" : "taken", isAtTop ? this.frameIn(slot) : undefined);
  }

  private frameIn(slot: number): PhysicalAddress | undefined {
    return this.memory.frameAt(this.memory.pointerAt(this.view, this.slots.address + slot * this.memory.pointerSize));
  }
}

/** The global that heads a long chain of frames, if only one does. One in an array comes with its likes in the other elements. */
function discoverList(view: Inspector, memory: KernelMemory): FreePool | undefined {
  const heads: PhysicalAddress[] = [];
  memory.forEachGlobalWord(view, (value, address) => {
    if (memory.frameAt(value) !== undefined) heads.push(address);
  });
  const isLong = (head: PhysicalAddress): boolean =>
    new FreeLists(view, memory, [head]).frames().length >= MIN_DISCOVERED_LIST;
  const families = heads.filter(isLong).map((head) => memory.likesOf(head));
  const chains = [...new Map(families.map((family) => [family[0], new FreeLists(view, memory, family)])).values()]
    .map((list) => ({ list, frames: list.frames() }))
    .filter(({ frames }) => frames.length < memory.frameCount)
    .sort((a, b) => b.frames.length - a.frames.length);
  // A pointer left over on the boot stack may point into the list, but then to a tail of it.
  const [longest, ...others] = chains;
  const isTail = ({ frames }: (typeof chains)[number]): boolean =>
    frames.length < longest.frames.length && frames.at(-1) === longest.frames.at(-1);
  return others.every(isTail) ? longest?.list : undefined;
}

/** The pool that the profile names, or else one that the contents of memory give away. */
export function findFreePool(
  view: Inspector,
  memory: KernelMemory,
  layout: FreeFramesLayout | undefined,
): FreePool | undefined {
  if (!layout) return discoverList(view, memory);
  if (layout.kind !== "stack")
    return new FreeLists(
      view,
      memory,
      headsOf(layout).map((head) => memory.physicalOf(head)),
    );
  const slots = { address: memory.physicalOf(layout.slots.address), length: layout.slots.length * memory.pointerSize };
  return new FreeStack(view, memory, memory.physicalOf(layout.count), slots);
}
