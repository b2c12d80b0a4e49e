/** A kernel with tables of its own works on any process's from outside, as a parent does that frees its child's. */
import { addressIn } from "../../arch/addresses.js";
import { integerOfBytes, resolveType, type Variable } from "../../debuginfo/index.js";
import type { PhysicalAddress } from "../../emulator/core/types.js";
import { ExpressionError, readVariable } from "../expressions/index.js";
import { physicalFor } from "../roots.js";
import { holderOf } from "./page-walk.js";
import { scopeOf } from "./scope.js";
import type { Session } from "./session.js";

/** How many frames are asked, since an optimiser may have lost the innermost's argument. */
const MAX_FRAMES = 3;

function pointeeOf(session: Session, index: number, variable: Variable): PhysicalAddress | undefined {
  const { trace, cursor } = session;
  const type = resolveType(variable.type);
  const target = type.kind === "pointer" ? resolveType(type.target) : undefined;
  if (variable.kind !== "parameter" || target?.kind !== "base" || target.size !== trace.arch.paging.entrySize)
    return undefined;
  try {
    const { bytes, missing } = readVariable(variable, scopeOf(session, index));
    return missing
      ? undefined
      : physicalFor(trace, cursor.view, "kernel", addressIn(trace.arch, integerOfBytes(bytes)));
  } catch (error) {
    if (error instanceof ExpressionError) return undefined;
    throw error;
  }
}

/** The first program's table among the arguments of the selected frame or its nearest callers. */
export function tableInHand(session: Session): PhysicalAddress | undefined {
  const { trace, cursor } = session;
  const { frames, position, process } = cursor;
  if (!trace.arch.paging.kernelHasOwnRoot || !process) return undefined;
  // By the time that `exec` frees the old table, no record points to it.
  const call = trace.syscallAt(process.pid, position.step);
  const former = call && trace.processAt(process.pid, call.step)?.root;
  for (const [depth, { mode, image, lookupPc, inlineDepth }] of frames
    .slice(position.frame)
    .slice(0, MAX_FRAMES)
    .entries()) {
    if (mode !== "kernel") break;
    for (const variable of image?.debug.variablesAt(lookupPc, inlineDepth) ?? []) {
      const root = pointeeOf(session, position.frame + depth, variable);
      if (root !== undefined && (root === former || holderOf(session, root))) return root;
    }
  }
  return undefined;
}
