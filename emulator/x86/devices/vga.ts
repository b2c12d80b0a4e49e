// The VGA's registers apart from the CRT controller (FreeVGA reference). They hold their values and change no picture.

import { Unsupported, type u8, type u16 } from "../../core/types.js";
import { byte, bytes, flag, integer, record } from "../../devices/state.js";

export const VGA_FIRST_PORT = 0x3c0;
export const VGA_PORT_COUNT = 0x10;

const ATTRIBUTE_PORT = 0x3c0;
const ATTRIBUTE_READ_PORT = 0x3c1;
const OUTPUT_WRITE_PORT = 0x3c2;
const SEQUENCER_INDEX_PORT = 0x3c4;
const SEQUENCER_DATA_PORT = 0x3c5;
const PALETTE_MASK_PORT = 0x3c6;
const PALETTE_READ_INDEX_PORT = 0x3c7;
const PALETTE_WRITE_INDEX_PORT = 0x3c8;
const PALETTE_DATA_PORT = 0x3c9;
const OUTPUT_READ_PORT = 0x3cc;
const GRAPHICS_INDEX_PORT = 0x3ce;
const GRAPHICS_DATA_PORT = 0x3cf;

const ATTRIBUTE_INDEX_MASK = 0x1f;
const ATTRIBUTE_DISPLAY_ON = 0x20;
const OUTPUT_COLOUR_PORTS = 0x01;
const GRAPHICS_MISCELLANEOUS = 6;
const MISCELLANEOUS_GRAPHICS_MODE = 0x01;
/** Red, green and blue. */
const PRIMARIES = 3;
const PALETTE_SIZE = 256 * PRIMARIES;
const PALETTE_IS_READING = 3;
const FULL_INTENSITY = 0x3f;
const EGA_COLOURS = 64;

/** The registers in BIOS mode 3. */
const TEXT_MODE = {
  output: 0x67,
  sequencer: [0x03, 0x00, 0x03, 0x00, 0x02],
  graphics: [0x00, 0x00, 0x00, 0x00, 0x00, 0x10, 0x0e, 0x0f, 0xff],
  attributes: [0, 1, 2, 3, 4, 5, 0x14, 7, 0x38, 0x39, 0x3a, 0x3b, 0x3c, 0x3d, 0x3e, 0x3f, 0x0c, 0x00, 0x0f, 0x08, 0x00],
};

export const VGA_STATE = record({
  output: byte,
  sequencerIndex: byte,
  sequencer: bytes(TEXT_MODE.sequencer.length),
  graphicsIndex: byte,
  graphics: bytes(TEXT_MODE.graphics.length),
  attributeIndex: byte,
  attributes: bytes(TEXT_MODE.attributes.length),
  /** One port takes an attribute's index and its value in turn. */
  expectsAttribute: flag,
  paletteMask: byte,
  palette: bytes(PALETTE_SIZE),
  readPosition: integer(0, PALETTE_SIZE - 1),
  writePosition: integer(0, PALETTE_SIZE - 1),
  readsPalette: flag,
});
export type VgaState = ReturnType<typeof VGA_STATE>;

/** Bits 2 to 0 of an EGA colour are two thirds of red, green and blue, and bits 5 to 3 are the other third. */
function egaIntensity(position: number): u8 {
  const colour = Math.floor(position / PRIMARIES);
  const bits = colour >> (PRIMARIES - 1 - (position % PRIMARIES));
  return colour < EGA_COLOURS ? ((2 * (bits & 1) + ((bits >> PRIMARIES) & 1)) * FULL_INTENSITY) / 3 : 0;
}

export function vgaAfterBios(): VgaState {
  return {
    output: TEXT_MODE.output,
    sequencerIndex: 0,
    sequencer: Uint8Array.from(TEXT_MODE.sequencer),
    graphicsIndex: 0,
    graphics: Uint8Array.from(TEXT_MODE.graphics),
    attributeIndex: ATTRIBUTE_DISPLAY_ON,
    attributes: Uint8Array.from(TEXT_MODE.attributes),
    expectsAttribute: false,
    paletteMask: 0xff,
    palette: Uint8Array.from({ length: PALETTE_SIZE }, (_, position) => egaIntensity(position)),
    readPosition: 0,
    writePosition: 0,
    readsPalette: false,
  };
}

export function readVga(vga: VgaState, port: u16): u8 {
  switch (port) {
    case ATTRIBUTE_PORT:
      return vga.attributeIndex;
    case ATTRIBUTE_READ_PORT:
      return vga.attributes[vga.attributeIndex & ATTRIBUTE_INDEX_MASK] ?? 0;
    case SEQUENCER_INDEX_PORT:
      return vga.sequencerIndex;
    case SEQUENCER_DATA_PORT:
      return vga.sequencer[vga.sequencerIndex] ?? 0;
    case PALETTE_MASK_PORT:
      return vga.paletteMask;
    case PALETTE_READ_INDEX_PORT:
      return vga.readsPalette ? PALETTE_IS_READING : 0;
    case PALETTE_WRITE_INDEX_PORT:
      return Math.floor(vga.writePosition / PRIMARIES);
    case PALETTE_DATA_PORT: {
      const intensity = vga.palette[vga.readPosition];
      vga.readPosition = (vga.readPosition + 1) % PALETTE_SIZE;
      return intensity;
    }
    case OUTPUT_READ_PORT:
      return vga.output;
    case GRAPHICS_INDEX_PORT:
      return vga.graphicsIndex;
    case GRAPHICS_DATA_PORT:
      return vga.graphics[vga.graphicsIndex] ?? 0;
    default:
      return 0;
  }
}

/** A write to an index that has no register is lost. */
export function writeVga(vga: VgaState, port: u16, value: u8): void {
  switch (port) {
    case ATTRIBUTE_PORT:
      if (vga.expectsAttribute) vga.attributes[vga.attributeIndex & ATTRIBUTE_INDEX_MASK] = value;
      else vga.attributeIndex = value & (ATTRIBUTE_DISPLAY_ON | ATTRIBUTE_INDEX_MASK);
      vga.expectsAttribute = !vga.expectsAttribute;
      break;
    case OUTPUT_WRITE_PORT:
      if (!(value & OUTPUT_COLOUR_PORTS)) throw new Unsupported("the VGA's monochrome ports are unsupported");
      vga.output = value;
      break;
    case SEQUENCER_INDEX_PORT:
      vga.sequencerIndex = value;
      break;
    case SEQUENCER_DATA_PORT:
      vga.sequencer[vga.sequencerIndex] = value;
      break;
    case PALETTE_MASK_PORT:
      vga.paletteMask = value;
      break;
    case PALETTE_READ_INDEX_PORT:
      vga.readPosition = value * PRIMARIES;
      vga.readsPalette = true;
      break;
    case PALETTE_WRITE_INDEX_PORT:
      vga.writePosition = value * PRIMARIES;
      vga.readsPalette = false;
      break;
    case PALETTE_DATA_PORT:
      vga.palette[vga.writePosition] = value & FULL_INTENSITY;
      vga.writePosition = (vga.writePosition + 1) % PALETTE_SIZE;
      break;
    case GRAPHICS_INDEX_PORT:
      vga.graphicsIndex = value;
      break;
    case GRAPHICS_DATA_PORT:
      if (vga.graphicsIndex === GRAPHICS_MISCELLANEOUS && value & MISCELLANEOUS_GRAPHICS_MODE) {
        throw new Unsupported("VGA graphics modes are unsupported");
      }
      vga.graphics[vga.graphicsIndex] = value;
      break;
  }
}
