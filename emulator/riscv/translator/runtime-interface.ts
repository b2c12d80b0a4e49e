/** The shared routines that a translation calls, by their index in its one table. */

/**
 * These two take the access's width, and its address in ACCESS_ADDRESS_WORD. They return where in shared memory to make it, or
 * 0 to leave it to the interpreter. A store also passes the low word of its instruction's address, and the budget before that.
 */
export const RESOLVE_LOAD = { index: 0, parameters: 1 };
export const RESOLVE_STORE = { index: 1, parameters: 3 };
/** Takes the low word of an address near the program counter. Returns the tag of the blocks there, or 0. */
export const RESOLVE_FETCH = { index: 2, parameters: 1 };

/** Added to the width of an atomic update. */
export const ATOMIC = 16;

/** The functions that the shared routines call, by index: two in JavaScript, `lookUp` for each kind of access, and `resolveFetch`. */
export const HOST_LOAD = 0;
export const HOST_STORE = 1;
export const LOOK_UP = 2;
export const FIND_CODE = 7;
