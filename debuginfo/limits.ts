/** Bounds on what an image can make the reader do. All lie far above what compilers produce for a kernel. */

export const MAX_DECOMPRESSED_SECTION_BYTES = 64 << 20;
export const MAX_SYMBOLS = 1 << 20;
export const MAX_STRING_BYTES = 4096;
export const MAX_ATTRIBUTES_PER_ENTRY = 128;
/** Of blocks and inlined calls, and of types that derive from types. */
export const MAX_NESTING = 100;
export const MAX_EXPRESSION_STEPS = 10_000;

/** Entries, line rows and ranges are kept once decoded. Overlapping tables could multiply them, so they are counted. */
export const RECORDS_PER_INPUT_BYTE = 16;
export const MAX_RECORDS = 4_000_000;
