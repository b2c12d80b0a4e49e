/** Which file, and where in it, a byte that a device delivered came from. */
import type { MemoryUse } from "../../arch/dataflow.js";
import { hex } from "../../base/numbers.js";
import { bytesOfDisk } from "../../recorder/format/sparse-image.js";
import { filesOnDisk } from "../../recorder/kernel/disk-programs.js";
import type { Timeline } from "../../replay/timeline.js";

const SECTOR_SIZE = 512;
/** Fewer bytes than this, at the end of a file, could match by chance. */
const MIN_MATCH = 4;

/** The offsets, two at most, at which a file has the sector that lies around the middle of `around`. */
function matchesIn(bytes: Uint8Array, around: Uint8Array): number[] {
  const found: number[] = [];
  for (
    let at = bytes.indexOf(around[SECTOR_SIZE]);
    at >= 0 && found.length < 2;
    at = bytes.indexOf(bytes[at], at + 1)
  ) {
    const offset = at % SECTOR_SIZE;
    const sector = bytes.subarray(at - offset, at - offset + SECTOR_SIZE);
    if (sector.length >= MIN_MATCH && sector.every((byte, index) => byte === around[SECTOR_SIZE - offset + index]))
      found.push(at);
  }
  return found;
}

/**
 * A sector is known by its contents, so one that the run had changed, or that is stored twice, has no name. One that
 * belongs to no known file is placed in the disk's image.
 */
export function placeOnDisk(timeline: Timeline, use: MemoryUse): string | undefined {
  const { programs } = timeline.trace.guest;
  const disks = timeline.trace.guest.disks.map((disk) => disk && bytesOfDisk(disk));
  timeline.seek(use.step);
  const around = timeline.view().readPhysical(use.physical - SECTOR_SIZE, 2 * SECTOR_SIZE);
  if (!around) return undefined;
  const placesIn = (bytes: Uint8Array | undefined, name: string): string[] =>
    bytes ? matchesIn(bytes, around).map((at) => `offset ${at} (${hex(at)}) of ${name}`) : [];
  const files = disks.flatMap((disk) => (disk ? filesOnDisk(disk) : []));
  const others = programs.filter(({ name }) => files.every((file) => file.name !== name));
  const inFiles = [...files, ...others].flatMap(({ name, bytes }) => placesIn(bytes, `the file ${name}`));
  const places = inFiles.length > 0 ? inFiles : disks.flatMap((disk, index) => placesIn(disk, `disk ${index}`));
  return places.length === 1 ? places[0] : undefined;
}
