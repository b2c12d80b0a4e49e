import type { TableFunction } from "../definition.js";
import { accesses } from "./accesses.js";
import { backtrace } from "./backtrace.js";
import { calls } from "./calls.js";
import { mappings } from "./mappings.js";
import { pteStores } from "./pte-stores.js";
import { steps } from "./steps.js";

/** SQL's table-valued functions. docs/sql.md describes them. */
export const TABLE_FUNCTIONS: readonly TableFunction[] = [steps, mappings, backtrace, calls, accesses, pteStores];
