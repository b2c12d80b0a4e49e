/** What the kernel's code says about its lock routines and their callers. */

import type { VirtualAddress } from "../../emulator/core/types.js";
import { instructionsOf } from "../../recorder/kernel/function-code.js";
import type { Image } from "../../recorder/kernel/symbols.js";
import type { Frame } from "../../replay/backtrace.js";
import { callersOf } from "../blame/routines.js";
import type { Inquiry } from "../detector.js";
import { isHeader } from "../sites.js";

/** A function that only wraps an atomic instruction is no longer than this. */
const MAX_WRAPPER_BYTES = 80;

/** How many calls out a caller that opens the pair is looked for. */
const MAX_CALLER_LEVELS = 4;

export interface LockCode {
  /** The addresses of the atomic exchanges. */
  exchanges: Set<VirtualAddress>;
  /** The functions that make one in a loop, themselves or through a wrapper from a header. */
  routines: Set<string | undefined>;
  /** Their source files, whose other functions are taken to be the rest of the locks' machinery. */
  files: Set<string | undefined>;
}

function hasLoop(image: Image, name: string): boolean {
  return image.debug
    .functionsNamed(name)
    .flatMap((info) => [...instructionsOf(image, info)])
    .some(([pc, instruction]) => {
      const target = image.arch.instructions.targetOf(instruction, pc);
      return image.arch.instructions.flowOf(instruction) !== "call" && target !== undefined && target <= pc;
    });
}

/** Whether the function at `pc` makes an atomic exchange, itself or in one that it calls. It spares reading the whole kernel. */
export function mayExchange(image: Image, pc: VirtualAddress, depth = 1): boolean {
  const { instructions } = image.arch;
  const isTooLong = depth === 0 && (image.debug.symbolAt(pc)?.size ?? 0) > MAX_WRAPPER_BYTES;
  const info = isTooLong ? undefined : image.debug.functionAt(pc);
  return [...(info ? instructionsOf(image, info) : [])].some(([at, instruction]) => {
    const callee = depth > 0 && instructions.flowOf(instruction) === "call" && instructions.targetOf(instruction, at);
    return instructions.isAtomic(instruction) || (typeof callee === "number" && mayExchange(image, callee, depth - 1));
  });
}

/** Pass it to `Inquiry.shared`. */
export function lockCode(inquiry: Inquiry): LockCode {
  const code: LockCode = { exchanges: new Set(), routines: new Set(), files: new Set() };
  const image = inquiry.trace.symbols.kernel;
  if (!image) return code;
  const ranges = image.debug.symbols
    .filter(({ executable }) => executable)
    .map(({ address, size }) => ({ start: address, end: address + size }));
  for (const range of ranges) {
    for (const [pc, instruction] of instructionsOf(image, { ranges: [range] }))
      if (image.arch.instructions.isAtomic(instruction)) code.exchanges.add(pc);
  }
  for (const pc of code.exchanges) {
    const stack = image.debug.inlineStackAt(pc);
    const own = stack.find(({ file }) => !isHeader(file));
    for (const name of own ? [own.name] : callersOf(inquiry, stack.at(-1)?.name)) {
      if (!hasLoop(image, name)) continue;
      code.routines.add(name);
      code.files.add(image.debug.functionsNamed(name)[0]?.file);
    }
  }
  code.files.delete(undefined);
  return code;
}

/** The depth of the innermost frame that is no part of the locks' machinery. */
export function outsideLockCode(inquiry: Inquiry, frames: readonly Frame[]): number {
  const { files } = inquiry.shared(lockCode);
  return Math.max(
    frames.findIndex(({ file }) => !isHeader(file) && !files.has(file)),
    0,
  );
}

/** The functions that call one of these. */
export function usersOf(inquiry: Inquiry, routines: Iterable<string | undefined>): Set<string | undefined> {
  return new Set([...routines].flatMap((name) => callersOf(inquiry, name)));
}

/** Whether a function leaves the opening to its callers: it is not among the `users`, and one that leads to it elsewhere is. */
export function expectsHold(
  inquiry: Inquiry,
  frames: readonly Frame[],
  depth: number,
  users: ReadonlySet<string | undefined>,
): boolean {
  const onStack = new Set(frames.map((frame) => frame.function));
  let names = [frames[depth].function];
  if (users.has(names[0])) return false;
  for (let level = 0; level < MAX_CALLER_LEVELS; level++) {
    names = [...usersOf(inquiry, names)];
    if (names.some((name) => users.has(name) && !onStack.has(name))) return true;
  }
  return false;
}
