/**
 * An address is a `number`. One of 8 bytes is read as signed, as processors extend theirs, so that the upper half of a
 * 64-bit space is exact too: 0xffffffff80000000 is -0x80000000. What a register or memory holds is an unsigned `bigint`.
 */
export type AddressBytes = 4 | 8;

export function isAddressSize(bytes: number): bytes is AddressBytes {
  return bytes === 4 || bytes === 8;
}

export function addressOfWord(word: bigint, bytes: AddressBytes): number {
  return Number(bytes === 4 ? BigInt.asUintN(32, word) : BigInt.asIntN(64, word));
}

export function wordOfAddress(address: number, bytes: AddressBytes): bigint {
  return BigInt.asUintN(8 * bytes, BigInt(address));
}

/** The address that a sum of addresses and offsets comes to. */
export function wrapAddress(sum: number, bytes: AddressBytes): number {
  return bytes === 4 ? sum >>> 0 : sum;
}
