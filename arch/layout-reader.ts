/**
 * Works out a function's stack frame at each of its instructions by reading its code. xv6 links its kernel without
 * call-frame information, and the frame pointer alone is wrong in prologues, epilogues and assembly.
 */
import { covers, type DebugImage, type FunctionInfo } from "../debuginfo/index.js";
import type { DecodedInstruction } from "../emulator/core/inspector.js";
import type { VirtualAddress } from "../emulator/core/types.js";
import type { FrameLayout, FrameRules } from "./frames.js";
import type { InstructionSet } from "./instructions.js";

const MAX_INSTRUCTIONS = 20_000;

type Layouts = Map<VirtualAddress, FrameLayout>;

export interface StackEffects {
  instructions: InstructionSet;
  atEntry: FrameLayout;
  /** Undefined if the function does not go on after the instruction. */
  after(layout: FrameLayout, instruction: DecodedInstruction): FrameLayout | undefined;
}

function analyse({ instructions, atEntry, after }: StackEffects, image: DebugImage, info: FunctionInfo): Layouts {
  const layouts: Layouts = new Map();
  const pending: [VirtualAddress, FrameLayout][] = [[info.entry, atEntry]];
  /** A jump table's targets, and what follows a call that does not return, are found by going on from here, last. */
  const doubtful: [VirtualAddress, FrameLayout][] = [];
  let atTableJump: FrameLayout | undefined;
  for (let next = pending.pop(); next && layouts.size < MAX_INSTRUCTIONS; next = pending.pop() ?? doubtful.pop()) {
    const [pc, layout] = next;
    const segment = image.segments.find(
      ({ virtualAddress, bytes }) => pc >= virtualAddress && pc < virtualAddress + bytes.length,
    );
    const instruction = segment && instructions.decode(segment.bytes, pc - segment.virtualAddress);
    if (!instruction || layouts.has(pc) || !covers(info.ranges, pc)) continue;
    layouts.set(pc, layout);
    const flow = instructions.flowOf(instruction);
    const target = flow === "call" ? undefined : instructions.targetOf(instruction, pc);
    const following = pc + instruction.length;
    const result = after(layout, instruction);
    if (result && flow === "jump" && target === undefined) atTableJump = result;
    if (!result || flow === "jump") {
      if (atTableJump) doubtful.unshift([following, atTableJump]);
    } else {
      (flow === "call" ? doubtful : pending).push([following, result]);
    }
    if (result && target !== undefined) pending.push([target, result]);
  }
  return layouts;
}

/** Each function is read once. */
export function layoutReader(effects: StackEffects): FrameRules["layoutAt"] {
  const analysed = new WeakMap<DebugImage, Map<VirtualAddress, Layouts>>();
  return (image, pc) => {
    const info = image.functionAt(pc);
    if (!info) return undefined;
    const functions = analysed.get(image) ?? new Map<VirtualAddress, Layouts>();
    const layouts = functions.get(info.entry) ?? analyse(effects, image, info);
    analysed.set(image, functions.set(info.entry, layouts));
    for (let start = pc; start > pc - effects.instructions.maxLength; start--)
      if (layouts.has(start)) return layouts.get(start);
    return undefined;
  };
}
