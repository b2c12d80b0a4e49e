/** What can be told about a function from its instructions, without running it. */
import type { FunctionInfo } from "../../debuginfo/index.js";
import { instructionsOf } from "../../recorder/kernel/function-code.js";
import type { Image } from "../../recorder/kernel/symbols.js";

export function canReturn(image: Image, info: Pick<FunctionInfo, "ranges">): boolean {
  const { instructions } = image.arch;
  return [...instructionsOf(image, info).values()].some((instruction) => instructions.flowOf(instruction) === "return");
}
