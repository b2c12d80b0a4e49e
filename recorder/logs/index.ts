import { Sv39Log } from "./riscv/page-table-log.js";
import type { TableLogClass } from "./table-log.js";
import { PageTableLog } from "./x86/page-table-log.js";

/** By architecture. */
export const TABLE_LOGS: Record<string, TableLogClass> = { i386: PageTableLog, riscv64: Sv39Log };
