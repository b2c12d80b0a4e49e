export const MEBIBYTE = 1024 * 1024;

/** A negative value is an address in the upper half of a 64-bit space, and is written as a register holds it. */
export function hex(value: number | bigint, digits = 0): string {
  const word = value < 0 ? BigInt.asUintN(64, BigInt(value)) : value;
  return `0x${word.toString(16).padStart(digits, "0")}`;
}

/** 1,234,567, without the cost of loading a locale. */
export function grouped(count: number): string {
  return String(count).replace(/\B(?=(\d{3})+$)/g, ",");
}
