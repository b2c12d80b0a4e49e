/** A threaded record has three operands, of two words each: a value, and then the bytes below. */
export const RECORD_OPERANDS = 2;
export const OPERAND_WORDS = 2;
/** The first two are the addresses of registers in shared memory. */
export const OPERAND_REGISTER = 0;
export const OPERAND_INDEX = 1;
export const OPERAND_SCALE = 2;
