/** Proves, byte by byte, that a page reached a program with contents that nobody had set for it. */

import { PAGE_SIZE, type Step, type VirtualAddress } from "../../emulator/core/types.js";
import { backtrace } from "../../replay/backtrace.js";
import type { Hit } from "../../replay/stop-condition.js";
import type { Inquiry } from "../detector.js";
import { pageOf } from "../evidence/entry-writes.js";
import type { SuspectPage } from "./checks/contents.js";

/** How long after a program gets a page a read of its old bytes is looked for. */
const READ_HORIZON = 20_000_000;

export interface Leftovers {
  page: SuspectPage;
  /** Whether the bytes are the allocator's own fill. */
  isPoison: boolean;
  /** How many bytes had not been written since the allocation. */
  unset: number;
  /** The last store to the frame before the program got it. */
  lastStore: Step | undefined;
  read: { step: Step; address: VirtualAddress; value: number } | undefined;
}

/** The step at which the allocator returned, if it had filled the frame with a new byte by then. */
async function poisoning(inquiry: Inquiry, { allocated, exposed, mapping }: SuspectPage): Promise<Step | undefined> {
  const { timeline } = inquiry;
  const contents = (): Uint8Array => timeline.view().readPhysical(mapping.frame.address, PAGE_SIZE) ?? new Uint8Array();
  timeline.seek(allocated);
  const old = contents().at(-1);
  const { stackPointer } = timeline.view();
  const [allocator, caller] = backtrace(timeline, undefined, 2);
  if (!caller || allocator.inlined) return undefined;
  const accept = ({ cpu }: Hit): boolean => pageOf(timeline.view(cpu).stackPointer) === pageOf(stackPointer);
  const stop = await timeline.scan({ breakpoints: [caller.pc], accept }, { limit: exposed });
  const bytes = contents();
  return stop.kind === "hit" && bytes[0] !== old && bytes.every((byte) => byte === bytes[0])
    ? timeline.step
    : undefined;
}

/** Undefined if every byte was either set or zero. */
export async function findLeftovers(inquiry: Inquiry, page: SuspectPage): Promise<Leftovers | undefined> {
  const { timeline } = inquiry;
  const { frame, address: virtual } = page.mapping;
  const range = { space: "physical", address: frame.address, length: PAGE_SIZE } as const;
  const isSet = new Uint8Array(PAGE_SIZE);
  const follow = async (on: "write" | "access", limit: Step, accept: (hit: Hit) => boolean): Promise<void> => {
    await timeline.scan(
      { watches: [{ ...range, on }], accept },
      { ...inquiry.searching("following a new page"), limit },
    );
    inquiry.checkCancelled();
  };

  let lastStore: Step | undefined;
  const filled = await poisoning(inquiry, page);
  timeline.seek(filled ?? page.allocated);
  await follow("write", page.exposed, (hit) => {
    if (hit.kind !== "watch") return false;
    const offset = hit.access.physical - frame.address;
    isSet.fill(1, offset, offset + hit.access.length);
    lastStore = hit.step;
    return false;
  });
  const bytes = timeline.view().readPhysical(frame.address, PAGE_SIZE) ?? new Uint8Array();
  const isOld = (offset: number): boolean => isSet[offset] === 0 && bytes[offset] !== 0;
  if (!bytes.some((_, offset) => isOld(offset))) return undefined;
  const unset = isSet.filter((set) => set === 0).length;

  let read: Leftovers["read"];
  await follow("access", Math.min(page.exposed + READ_HORIZON, frame.freed?.step ?? timeline.end), (hit) => {
    if (hit.kind !== "watch") return false;
    const { access, step } = hit;
    const first = access.physical - frame.address;
    if (access.write) isSet.fill(1, first, first + access.length);
    // The kernel copies whole pages through addresses of its own, which shows the program nothing.
    if (access.write || access.virtual !== virtual + first) return false;
    for (let offset = first; offset < first + access.length && !read; offset++)
      if (isOld(offset)) read = { step, address: virtual + offset, value: bytes[offset] };
    return read !== undefined;
  });
  // Poison gives nothing away, so it does harm only if it is read.
  return filled !== undefined && !read ? undefined : { page, isPoison: filled !== undefined, unset, lastStore, read };
}
