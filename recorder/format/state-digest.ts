import { createHash, type Hash } from "node:crypto";
import type { MachineState, Snapshot } from "../../emulator/core/machine-types.js";
import { bytesOf, listChanges } from "./checkpoint-format.js";
import { packState } from "./state-format.js";

/** Starts the hash of a state and the list of all its pages. The contents of the pages that are not uniform have to follow. */
export function hashState(state: MachineState, list: Int32Array): Hash {
  return createHash("sha256").update(packState(state)).update(bytesOf(list));
}

/** A hash of a machine's whole state. Snapshots of one run at one step have the same, however each was reached. */
export function digestOfSnapshot({ state, pages }: Snapshot): string {
  const { list, full } = listChanges(pages, []);
  const hash = hashState(state, list);
  for (const image of full) hash.update(image.contents());
  return hash.digest("hex");
}
