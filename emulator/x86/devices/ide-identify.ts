// The sector that IDENTIFY DEVICE returns (ATA/ATAPI-6, "IDENTIFY DEVICE information").

export const SECTOR_SIZE = 512;
export const MAX_MULTIPLE = 16;
export const DEFAULT_HEADS = 16;
export const DEFAULT_SECTORS_PER_TRACK = 63;
export const MAX_LBA28_SECTORS = 0x0fffffff;

/** What the guest can change about a drive. */
export interface DriveSettings {
  heads: number;
  sectorsPerTrack: number;
  /** Sectors per block of READ MULTIPLE and WRITE MULTIPLE; 0 turns them off. */
  multiple: number;
}

const MAX_DEFAULT_CYLINDERS = 16383;
const MAX_CYLINDERS = 0xffff;
const FIXED_DISK = 1 << 6;
const LBA_SUPPORTED = 1 << 9;
const CURRENT_GEOMETRY_VALID = 1 << 0;
const MAX_MULTIPLE_TAG = 0x8000;
const MULTIPLE_VALID = 1 << 8;
const ATA_4_TO_6 = 0b0111_0000;
const WORD_VALID = 1 << 14;
const POWER_MANAGEMENT = 1 << 3;
const FLUSH_CACHE_SUPPORTED = 1 << 12;

const WORD = {
  configuration: 0,
  cylinders: 1,
  heads: 3,
  sectorsPerTrack: 6,
  serialNumber: 10,
  firmwareRevision: 23,
  model: 27,
  maxMultiple: 47,
  capabilities: 49,
  moreCapabilities: 50,
  validity: 53,
  currentCylinders: 54,
  currentHeads: 55,
  currentSectorsPerTrack: 56,
  currentCapacity: 57,
  multiple: 59,
  lbaCapacity: 60,
  majorVersion: 80,
  featureSets: 82,
  commandSets: 83,
  commandSetsExtension: 84,
  featureSetsEnabled: 85,
  commandSetsEnabled: 86,
  commandSetsDefault: 87,
};
const SERIAL_NUMBER_LENGTH = 20;
const FIRMWARE_REVISION_LENGTH = 8;
const MODEL_LENGTH = 40;

/** Advertises neither DMA nor 48-bit addresses, so a driver that asks first does not use them. */
export function identifySector(unit: number, sectors: number, settings: DriveSettings): Uint8Array {
  const sector = new Uint8Array(SECTOR_SIZE);
  const view = new DataView(sector.buffer);
  const put = (word: number, value: number): void => view.setUint16(2 * word, value, true);
  const putText = (word: number, length: number, text: string): void => {
    // The first character of each pair goes in the word's high byte.
    for (let index = 0; index < length; index++) sector[2 * word + (index ^ 1)] = text.padEnd(length).charCodeAt(index);
  };
  const cylinders = (perCylinder: number, most: number): number =>
    perCylinder === 0 ? 0 : Math.min(Math.max(1, Math.floor(sectors / perCylinder)), most);
  const perCylinder = settings.heads * settings.sectorsPerTrack;
  const currentCylinders = cylinders(perCylinder, MAX_CYLINDERS);

  put(WORD.configuration, FIXED_DISK);
  put(WORD.cylinders, cylinders(DEFAULT_HEADS * DEFAULT_SECTORS_PER_TRACK, MAX_DEFAULT_CYLINDERS));
  put(WORD.heads, DEFAULT_HEADS);
  put(WORD.sectorsPerTrack, DEFAULT_SECTORS_PER_TRACK);
  putText(WORD.serialNumber, SERIAL_NUMBER_LENGTH, `FL${unit}`);
  putText(WORD.firmwareRevision, FIRMWARE_REVISION_LENGTH, "1");
  putText(WORD.model, MODEL_LENGTH, "FAULTLINE DISK");
  put(WORD.maxMultiple, MAX_MULTIPLE_TAG | MAX_MULTIPLE);
  put(WORD.capabilities, LBA_SUPPORTED);
  put(WORD.moreCapabilities, WORD_VALID);
  put(WORD.validity, CURRENT_GEOMETRY_VALID);
  put(WORD.currentCylinders, currentCylinders);
  put(WORD.currentHeads, settings.heads);
  put(WORD.currentSectorsPerTrack, settings.sectorsPerTrack);
  view.setUint32(2 * WORD.currentCapacity, currentCylinders * perCylinder, true);
  put(WORD.multiple, settings.multiple === 0 ? 0 : MULTIPLE_VALID | settings.multiple);
  view.setUint32(2 * WORD.lbaCapacity, Math.min(sectors, MAX_LBA28_SECTORS), true);
  put(WORD.majorVersion, ATA_4_TO_6);
  put(WORD.featureSets, POWER_MANAGEMENT);
  put(WORD.featureSetsEnabled, POWER_MANAGEMENT);
  put(WORD.commandSets, WORD_VALID | FLUSH_CACHE_SUPPORTED);
  put(WORD.commandSetsExtension, WORD_VALID);
  put(WORD.commandSetsEnabled, FLUSH_CACHE_SUPPORTED);
  put(WORD.commandSetsDefault, WORD_VALID);
  return sector;
}
