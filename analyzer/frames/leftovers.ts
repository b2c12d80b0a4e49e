/** Proves, byte by byte, that a page reached a program with contents that nobody had set for it. */
import { PAGE_SIZE, type Step, type VirtualAddress } from "../../emulator/core/types.js";
import type { Hit } from "../../replay/stop-condition.js";
import type { Inquiry } from "../detector.js";
import type { SuspectPage } from "./checks/contents.js";

/** How long after a program gets a page a read of its old bytes is looked for. */
const READ_HORIZON = 20_000_000;

export interface Leftovers {
  page: SuspectPage;
  /** How many bytes had not been written since the allocation. */
  unset: number;
  /** The last store to the frame before the program got it. */
  lastStore: Step | undefined;
  read: { step: Step; address: VirtualAddress; value: number } | undefined;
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
  timeline.seek(page.allocated);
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
  return { page, unset, lastStore, read };
}
