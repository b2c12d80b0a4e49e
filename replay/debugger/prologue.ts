import { covers, type FunctionInfo } from "../../debuginfo/index.js";
import type { VirtualAddress } from "../../emulator/core/types.js";
import { instructionsOf } from "../../recorder/kernel/function-code.js";
import type { Image } from "../../recorder/kernel/symbols.js";

const bodies = new WeakMap<FunctionInfo, VirtualAddress>();

function findBody(image: Image, info: FunctionInfo): VirtualAddress {
  const { prologueOf } = image.arch.frames;
  if (!prologueOf) return image.debug.addressAfterPrologue(info, true);
  const code = instructionsOf(image, info);
  const { length, hasFramePointer } = prologueOf([...code.values()]);
  const after = [...code.keys()][length] ?? info.entry;
  const row = image.debug.statementAt(after);
  const body = row && row.start !== after && covers(info.ranges.slice(0, 1), row.end) ? row.end : after;
  return hasFramePointer ? Math.max(body, image.debug.addressAfterPrologue(info)) : body;
}

/**
 * Where `step` stops in a function that it enters: at the first row of the line table after the frame is set up. As
 * in gdb, a breakpoint on an optimised function can be earlier.
 */
export function bodyOf(image: Image, info: FunctionInfo): VirtualAddress {
  const body = bodies.get(info) ?? (info.type ? findBody(image, info) : info.entry);
  bodies.set(info, body);
  return body;
}
