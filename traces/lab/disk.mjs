// Writes the lab kernel's file system: struct catalog_entry in include/abi.h.
const SECTOR_SIZE = 512;
const NAME_SIZE = 24;
const ENTRY_SIZE = 32;

/** FIRST_RUN in stages/full/include/storage.h. Zeroes up to there are an empty journal, bitmap and set of blocks. */
export const WRITABLE_SECTORS = 270;

/** A disk image of the catalog and then each file, every one starting on a sector, and none before `firstRun`. */
export function packDisk(files, firstRun = 0) {
  const catalog = Buffer.alloc((files.length + 1) * ENTRY_SIZE);
  const parts = [];
  let sector = 0;
  for (const [index, { name, bytes }] of [{ name: ".", bytes: catalog }, ...files].entries()) {
    if (Buffer.byteLength(name) >= NAME_SIZE) throw new Error(`${name}: the name is too long for the catalog`);
    const entry = catalog.subarray(index * ENTRY_SIZE);
    entry.write(name);
    entry.writeUInt32LE(sector, NAME_SIZE);
    entry.writeUInt32LE(bytes.length, NAME_SIZE + 4);
    const sectors = Math.max(Math.ceil(bytes.length / SECTOR_SIZE), firstRun - sector);
    parts.push(bytes, Buffer.alloc(sectors * SECTOR_SIZE - bytes.length));
    sector += sectors;
  }
  return Buffer.concat(parts);
}
