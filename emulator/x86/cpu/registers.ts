/** The words of a CPU's state, and the bits in them, named as in the Intel manuals. */

export const EAX = 0;
export const ECX = 1;
export const EDX = 2;
export const EBX = 3;
export const ESP = 4;
export const EBP = 5;
export const ESI = 6;
export const EDI = 7;
export const EIP = 8;
/** The six arithmetic flags are kept as the operation that set them; see flags.ts. */
export const FLAG_KIND = 9;
export const FLAG_A = 10;
export const FLAG_B = 11;
/** The rest of EFLAGS. */
export const SYSTEM_FLAGS = 12;
export const CPL = 13;
/** One of the RUN_ values. */
export const RUN_STATE = 15;
/** CR0 to CR4. */
export const CR0 = 16;
export const CR2 = 18;
export const CR3 = 19;
export const CR4 = 20;
/** Nonzero after `sti` or a load of SS: no interrupt is taken before the next instruction. */
export const INTERRUPT_SHADOW = 21;
/** A set of the PENDING_ bits. */
export const PENDING = 22;
/** Always 0: what an address adds for a base or an index that it lacks. */
export const ZERO = 23;
export const GDT_BASE = 24;
export const GDT_LIMIT = 25;
export const IDT_BASE = 26;
export const IDT_LIMIT = 27;
/** Eight segment registers, each a selector and its cached descriptor. Index these four with a segment number. */
export const SELECTOR = 32;
export const SEGMENT_BASE = 40;
export const SEGMENT_LIMIT = 48;
/** The descriptor's second word without its base and limit. A null segment is not present. */
export const SEGMENT_ATTRIBUTES = 56;
/** DR0 to DR7. */
export const DR0 = 64;
export const DR6 = 70;
export const DR7 = 71;
/** The x87 unit has the words from here to CPU_WORDS. */
export const X87_STATE = 80;

export const ES = 0;
export const CS = 1;
export const SS = 2;
export const DS = 3;
export const FS = 4;
export const GS = 5;
export const LDTR = 6;
export const TR = 7;

export const RUN_ACTIVE = 0;
export const RUN_HALTED = 1;
export const RUN_AWAITING_STARTUP = 2;

export const PENDING_NMI = 1;
export const PENDING_DEBUG_TRAP = 2;
/** From the delivery of an NMI to the next `iret`. */
export const PENDING_NMI_BLOCKED = 4;

export const CF = 1 << 0;
export const EFLAGS_FIXED = 1 << 1;
export const PF = 1 << 2;
export const AF = 1 << 4;
export const ZF = 1 << 6;
export const SF = 1 << 7;
export const TF = 1 << 8;
export const IF = 1 << 9;
export const DF = 1 << 10;
export const OF = 1 << 11;
export const IOPL_SHIFT = 12;
export const IOPL = 3 << IOPL_SHIFT;
export const NT = 1 << 14;
export const RF = 1 << 16;
export const VM = 1 << 17;
export const AC = 1 << 18;
export const ID = 1 << 21;
export const ARITHMETIC_FLAGS = CF | PF | AF | ZF | SF | OF;
/** All that a task switch, or a return to virtual-8086 mode, loads. RF matters only to hardware breakpoints. */
export const LOADABLE_FLAGS = ARITHMETIC_FLAGS | TF | IF | DF | IOPL | NT | VM | AC | ID;

export const CR0_PE = 1 << 0;
export const CR0_MP = 1 << 1;
export const CR0_EM = 1 << 2;
export const CR0_TS = 1 << 3;
export const CR0_ET = 1 << 4;
export const CR0_NE = 1 << 5;
export const CR0_WP = 1 << 16;
export const CR0_AM = 1 << 18;
export const CR0_NW = 1 << 29;
export const CR0_CD = 1 << 30;
export const CR0_PG = 1 << 31;

export const CR4_TSD = 1 << 2;
export const CR4_PSE = 1 << 4;
export const CR4_PAE = 1 << 5;
export const CR4_PGE = 1 << 7;

export const SEGMENT_ACCESSED = 1 << 8;
/** Writable in a data segment, readable in a code segment. */
export const SEGMENT_READ_WRITE = 1 << 9;
/** Expand-down in a data segment, conforming in a code segment. */
export const SEGMENT_DOWN_CONFORMING = 1 << 10;
export const SEGMENT_CODE = 1 << 11;
export const SEGMENT_NOT_SYSTEM = 1 << 12;
export const SEGMENT_DPL_SHIFT = 13;
export const SEGMENT_PRESENT = 1 << 15;
export const SEGMENT_BIG = 1 << 22;
export const SEGMENT_GRANULAR = 1 << 23;
/** The bits that say how a segment may be accessed, and their value in an ordinary writable data segment. */
export const SEGMENT_ACCESS_BITS = SEGMENT_PRESENT | SEGMENT_CODE | SEGMENT_DOWN_CONFORMING | SEGMENT_READ_WRITE;
export const SEGMENT_PLAIN_DATA = SEGMENT_PRESENT | SEGMENT_READ_WRITE;

export const USER_RING = 3;
