import type { AddressBytes } from "../addresses.js";
import type { ByteReader } from "../reader.js";
import { FORM, OFFSET_BYTES } from "./constants.js";

/** What the size of a unit's attributes depends on. */
export interface UnitEncoding {
  readonly version: number;
  readonly addressBytes: AddressBytes;
}

/** Of an offset in `.debug_info`. DWARF 2 gave it the size of an address. */
export function referenceBytes({ version, addressBytes }: UnitEncoding): AddressBytes {
  return version === 2 ? addressBytes : OFFSET_BYTES;
}

/**
 * Reads one attribute as it is stored, and moves past it. Offsets and indexes are not followed. For an inline
 * string the result is its position, and for a block its length: the block ends at the reader's new position.
 */
export function readForm(reader: ByteReader, form: number, unit: UnitEncoding): number {
  switch (form) {
    case FORM.data1:
    case FORM.flag:
    case FORM.ref1:
    case FORM.strx1:
    case FORM.addrx1:
      return reader.u8();
    case FORM.ref4:
    case FORM.strp:
    case FORM.data4:
    case FORM.sec_offset:
    case FORM.line_strp:
    case FORM.strx4:
    case FORM.addrx4:
      return reader.u32();
    case FORM.addr:
      return reader.address(unit.addressBytes);
    case FORM.ref_addr:
      return reader.unsigned(referenceBytes(unit));
    case FORM.data2:
    case FORM.ref2:
    case FORM.strx2:
    case FORM.addrx2:
      return reader.u16();
    case FORM.flag_present:
    case FORM.implicit_const:
      return 1;
    case FORM.string:
      return reader.skipString();
    case FORM.exprloc:
    case FORM.block:
      return skipBlock(reader, reader.uleb());
    case FORM.block1:
      return skipBlock(reader, reader.u8());
    case FORM.block2:
      return skipBlock(reader, reader.u16());
    case FORM.block4:
      return skipBlock(reader, reader.u32());
    case FORM.data16:
      return skipBlock(reader, 16);
    case FORM.sdata:
      return reader.sleb();
    case FORM.udata:
    case FORM.ref_udata:
    case FORM.strx:
    case FORM.addrx:
    case FORM.loclistx:
    case FORM.rnglistx:
      return reader.uleb();
    case FORM.strx3:
    case FORM.addrx3:
      return reader.u16() + (reader.u8() << 16);
    case FORM.data8:
    case FORM.ref8:
    case FORM.ref_sig8:
      return reader.unsigned(8);
    default:
      throw reader.malformed(`uses the unknown form 0x${form.toString(16)}`);
  }
}

/** The sizes of the common forms that always have the same one. */
export const FIXED_FORM_BYTES: Readonly<Record<number, number | undefined>> = {
  [FORM.flag_present]: 0,
  [FORM.implicit_const]: 0,
  [FORM.data1]: 1,
  [FORM.flag]: 1,
  [FORM.strx1]: 1,
  [FORM.data2]: 2,
  [FORM.data4]: 4,
  [FORM.ref4]: 4,
  [FORM.sec_offset]: 4,
  [FORM.strp]: 4,
  [FORM.line_strp]: 4,
};

function skipBlock(reader: ByteReader, length: number): number {
  reader.skip(length);
  return length;
}

const { block, block1, block2, block4, exprloc, data16 } = FORM;
export const BLOCK_FORMS: ReadonlySet<number> = new Set([block, block1, block2, block4, exprloc, data16]);

const { ref1, ref2, ref4, ref8, ref_udata } = FORM;
export const UNIT_REFERENCE_FORMS: ReadonlySet<number> = new Set([ref1, ref2, ref4, ref8, ref_udata]);

const { addrx, addrx1, addrx2, addrx3, addrx4 } = FORM;
export const ADDRESS_INDEX_FORMS: ReadonlySet<number> = new Set([addrx, addrx1, addrx2, addrx3, addrx4]);

const { strx, strx1, strx2, strx3, strx4 } = FORM;
export const STRING_INDEX_FORMS: ReadonlySet<number> = new Set([strx, strx1, strx2, strx3, strx4]);

const { data1, data2, data4, data8, sdata, udata, implicit_const } = FORM;
export const CONSTANT_FORMS: ReadonlySet<number> = new Set([data1, data2, data4, data8, sdata, udata, implicit_const]);
