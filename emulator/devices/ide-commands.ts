// What each ATA command code asks for (ATA/ATAPI-6, "Command descriptions").

import { Unsupported, type u8 } from "../types.js";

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
  // RECALIBRATE, SEEK, the STANDBY and IDLE commands, FLUSH CACHE and SET FEATURES: there is no motor, cache or cable.
  succeed: [0x10, 0x70, 0xe0, 0xe1, 0xe2, 0xe3, 0xe7, 0xef],
};
export type IdeCommand = keyof typeof CODES | "abort";

const UNSUPPORTED_CODES = {
  "IDE DMA": [0x25, 0x35, 0xc8, 0xc9, 0xca, 0xcb],
  "48-bit IDE addressing": [0x24, 0x27, 0x29, 0x34, 0x39, 0x42, 0xea],
  ATAPI: [0xa0],
  "IDE SMART": [0xb0],
  "IDE sleep mode": [0xe6],
  "the IDE host protected area": [0xf8, 0xf9],
};
const SET_FEATURES = 0xef;
const FEATURE_TRANSFER_MODE = 0x03;
/** Transfer modes below this one are PIO. */
const FIRST_DMA_MODE = 0x10;

const COMMANDS = new Map(
  Object.entries(CODES).flatMap(([command, codes]) => codes.map((code) => [code, command as IdeCommand] as const)),
);

/** A disk aborts a command that it does not know, which is also how drivers tell it from a CD drive. */
export function decodeCommand(code: u8, features: u8, count: u8): IdeCommand {
  if (code === SET_FEATURES && features === FEATURE_TRANSFER_MODE && count >= FIRST_DMA_MODE) {
    throw new Unsupported(`IDE DMA (transfer mode 0x${count.toString(16)}) is unsupported`);
  }
  const command = COMMANDS.get(code);
  if (command) return command;
  for (const [feature, codes] of Object.entries(UNSUPPORTED_CODES)) {
    if (codes.includes(code)) throw new Unsupported(`${feature} (command 0x${code.toString(16)}) is unsupported`);
  }
  return "abort";
}
