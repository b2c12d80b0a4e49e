import type { Execute } from "./instruction.js";
import type { OperationName } from "./operation-names.js";
import { arithmetic } from "./semantics/arithmetic.js";
import { bits } from "./semantics/bits.js";
import { control } from "./semantics/control.js";
import { decimal } from "./semantics/decimal.js";
import { moves } from "./semantics/moves.js";
import { ports } from "./semantics/ports.js";
import { segmentation } from "./semantics/segmentation.js";
import { strings } from "./semantics/strings.js";
import { system } from "./semantics/system.js";
import { x87 } from "./semantics/x87.js";

/** Operations after which execution may go on elsewhere, or in another mode. */
export const BLOCK_ENDERS = { ...control, ...ports, ...segmentation, ...system };

/** What each operation of the instruction table does. */
export const OPERATIONS: Record<OperationName, Execute> = {
  ...arithmetic,
  ...decimal,
  ...bits,
  ...moves,
  ...strings,
  ...x87,
  ...BLOCK_ENDERS,
};
