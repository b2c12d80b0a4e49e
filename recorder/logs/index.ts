import type { TableLogClass } from "./table-log.js";
import { PageTableLog } from "./x86/page-table-log.js";

/** By architecture. */
export const TABLE_LOGS: Record<string, TableLogClass> = { i386: PageTableLog };
