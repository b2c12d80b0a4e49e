// What each ATA command code asks for (ATA/ATAPI-6, "Command descriptions").

import { Unsupported, type u8 } from "../../core/types.js";

const CODES = {
  read: [0x20, 0x21],
  write: [0x30, 0x31],
  readMultiple: [0xc4],
  writeMultiple: [0xc5],
  verify: [0x40, 0x41],
  diagnose: [0x90],
  setGeometry: [0x91],
  setMultiple: [0xc6],
  checkPowerMode: [0xe5],
  identify: [0xec],
  // RECALIBRATE, SEEK, the STANDBY and IDLE commands and FLUSH CACHE: there is no motor or cache.
  succeed: [0x10, 0x70, 0xe0, 0xe1, 0xe2, 0xe3, 0xe7],
};
export type IdeCommand = keyof typeof CODES | "abort";

const UNSUPPORTED_CODES = {
  "IDE DMA": [0x25, 0x26, 0x35, 0x36, 0xc7, 0xc8, 0xc9, 0xca, 0xcb, 0xcc],
  "48-bit IDE addressing": [0x24, 0x27, 0x29, 0x34, 0x39, 0x42, 0xea],
  ATAPI: [0xa0],
  "IDE SMART": [0xb0],
  "IDE sleep mode": [0xe6],
  "the IDE host protected area": [0xf8, 0xf9],
};
const SET_FEATURES = 0xef;
const FEATURE_TRANSFER_MODE = 0x03;
/** Turning on and off the write cache, look-ahead, power and noise management, and the return to defaults. */
const HARMLESS_FEATURES = [0x02, 0x82, 0xaa, 0x55, 0x05, 0x85, 0x42, 0xc2, 0xcc, 0x66];
const LAST_DEFAULT_PIO_MODE = 0x01;
const FIRST_NUMBERED_PIO_MODE = 0x08;
const FIRST_DMA_MODE = 0x10;
/** NOP, DEVICE RESET, EXECUTE DEVICE DIAGNOSTIC and the two IDENTIFY commands. */
const PROBES = [0x00, 0x08, 0x90, 0xa1, 0xec];

const COMMANDS = new Map(
  Object.entries(CODES).flatMap(([command, codes]) => codes.map((code) => [code, command as IdeCommand] as const)),
);

function acceptsFeature(feature: u8, mode: u8): boolean {
  if (feature !== FEATURE_TRANSFER_MODE) return HARMLESS_FEATURES.includes(feature);
  if (mode >= FIRST_DMA_MODE) throw new Unsupported(`IDE DMA (transfer mode 0x${mode.toString(16)}) is unsupported`);
  return mode <= LAST_DEFAULT_PIO_MODE || mode >= FIRST_NUMBERED_PIO_MODE;
}

/** Whether a driver may send this command just to learn if a drive is there. */
export function isProbe(code: u8): boolean {
  return PROBES.includes(code);
}

/** Both drives take this command, whichever is selected. */
export function isDiagnostic(code: u8): boolean {
  return COMMANDS.get(code) === "diagnose";
}

/** A disk aborts a command that it does not know, which is also how drivers tell it from a CD drive. */
export function decodeCommand(code: u8, features: u8, count: u8): IdeCommand {
  if (code === SET_FEATURES) return acceptsFeature(features, count) ? "succeed" : "abort";
  const command = COMMANDS.get(code);
  if (command) return command;
  for (const [feature, codes] of Object.entries(UNSUPPORTED_CODES)) {
    if (codes.includes(code)) throw new Unsupported(`${feature} (command 0x${code.toString(16)}) is unsupported`);
  }
  return "abort";
}
