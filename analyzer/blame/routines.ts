/** Which functions of the kernel are shared routines, and which lines had run before a moment. */
import type { Step, VirtualAddress } from "../../emulator/core/types.js";
import { instructionsOf } from "../../recorder/kernel/function-code.js";
import type { Frame } from "../../replay/backtrace.js";
import type { Inquiry } from "../detector.js";

interface CallGraph {
  /** The addresses of the direct calls and tail calls of each function. */
  callsOf: Map<string, VirtualAddress[]>;
  callers: Set<string>;
}

function callGraph({ trace }: Inquiry): CallGraph {
  const graph: CallGraph = { callsOf: new Map(), callers: new Set() };
  const image = trace.symbols.kernel;
  const symbols = image?.debug.symbols.filter(({ executable, size }) => executable && size > 0) ?? [];
  // An optimiser names its copies and parts of `f` like `f.part.0`.
  const names = new Map(symbols.map(({ address, name }) => [address, name.split(".")[0]]));
  const { instructions } = trace.arch;
  for (const { address, size } of symbols) {
    const ranges = [{ start: address, end: address + size }];
    for (const [pc, instruction] of image ? instructionsOf(image, { ranges }) : []) {
      const callee = names.get(instructions.targetOf(instruction, pc) ?? Number.NaN);
      if (callee === names.get(address)) continue;
      if (callee !== undefined || instructions.flowOf(instruction) === "call")
        graph.callers.add(names.get(address) as string);
      if (callee !== undefined && !graph.callsOf.get(callee)?.push(pc)) graph.callsOf.set(callee, [pc]);
    }
  }
  return graph;
}

/** Where a frame's function is called, or has been inlined, by other functions than `caller`. */
export function otherCalls(
  inquiry: Inquiry,
  { function: name, image }: Pick<Frame, "function" | "image">,
  caller: Pick<Frame, "function">,
): VirtualAddress[] {
  if (name === undefined || !image) return [];
  const copies = image.debug.functionsNamed(name).flatMap(({ inlined, entry }) => (inlined ? [entry] : []));
  return [...(inquiry.shared(callGraph).callsOf.get(name) ?? []), ...copies].filter((pc) => {
    const outer = image.debug.inlineStackAt(pc).find((info) => info.name !== name);
    return outer !== undefined && outer.name !== caller.function;
  });
}

/** The functions that call one, or into which it was inlined, other than `caller`. */
export function callersOf(inquiry: Inquiry, name: string | undefined, caller?: string): string[] {
  const image = inquiry.trace.symbols.kernel;
  const calls = otherCalls(inquiry, { function: name, image }, { function: caller });
  return [...new Set(calls.flatMap((pc) => image?.debug.inlineStackAt(pc).find((at) => at.name !== name)?.name ?? []))];
}

/** A function with this many other callers serves the whole kernel, as argument fetchers, copy loops and locks do. */
export const WIDELY = 2;

/** Whether so many other functions rely on a frame's function, besides the one that has called it. */
export function isShared(
  inquiry: Inquiry,
  frame: Pick<Frame, "function">,
  caller: Pick<Frame, "function"> | undefined,
  others = 1,
): boolean {
  return caller !== undefined && callersOf(inquiry, frame.function, caller.function).length >= others;
}

export function callsNothing(inquiry: Inquiry, { function: name, inlined }: Frame): boolean {
  return name !== undefined && !inlined && !inquiry.shared(callGraph).callers.has(name);
}

/** Whether the kernel ran any of these addresses before a step. */
export async function ranBefore(inquiry: Inquiry, addresses: readonly VirtualAddress[], step: Step): Promise<boolean> {
  const { timeline } = inquiry;
  if (addresses.length === 0) return false;
  timeline.seek(step);
  const stop = await timeline.runBackward(
    { breakpoints: addresses, accept: ({ cpu }) => timeline.view(cpu).mode === "kernel" },
    inquiry.searching("Looking for earlier calls"),
  );
  inquiry.checkCancelled();
  return stop.kind === "hit";
}

/** Whether a frame's line, in any copy of its function, ran before a step. */
export function lineRanBefore(inquiry: Inquiry, { image, file, line }: Frame, step: Step): Promise<boolean> {
  const starts = file === undefined || line === undefined ? [] : (image?.debug.addressesOfLine(file, line) ?? []);
  return ranBefore(
    inquiry,
    starts.map(({ address }) => address),
    step,
  );
}
