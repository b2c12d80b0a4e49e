/** What the dispatcher and the code that it calls agree on. */

/** The tables of the module that holds the dispatcher. */
export const REGION_TABLE = 0;
export const HANDLER_TABLE = 1;
export const NO_FALLBACK = -1;

/** What a translation returns: go on at the program counter, or have the interpreter run the instruction there. */
export const EXIT_CONTINUE = 0;
export const EXIT_INTERPRET = 1;
/** As EXIT_INTERPRET, from the start of a threaded block that has run often enough to be translated. */
export const EXIT_HOT = 2;
/** Values from here on are the architecture's: a check at a region's entry failed, and its fallback is tried. */
export const FIRST_ENTRY_EXIT = 3;
