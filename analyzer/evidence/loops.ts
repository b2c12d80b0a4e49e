/** The loops of a function, from its instructions alone. */

import type { FunctionInfo } from "../../debuginfo/index.js";
import type { VirtualAddress } from "../../emulator/core/types.js";
import { instructionsOf } from "../../recorder/kernel/function-code.js";
import type { Image } from "../../recorder/kernel/symbols.js";

type Graph = Map<VirtualAddress, VirtualAddress[]>;

export interface Loop {
  /** The instruction that every round passes. */
  head: VirtualAddress;
  /** The branches that can leave it. */
  exits: VirtualAddress[];
  /** The last of the jumps that start another round. */
  closing: VirtualAddress;
}

function graphOf(image: Image, info: FunctionInfo): Graph {
  const graph: Graph = new Map();
  const [indirect, unreached]: VirtualAddress[][] = [[], []];
  const { instructions } = image.arch;
  for (const [pc, instruction] of instructionsOf(image, info)) {
    const flow = instructions.flowOf(instruction);
    const target = flow === "call" ? undefined : instructions.targetOf(instruction, pc);
    const goesOn = flow !== "jump" && flow !== "return" && flow !== "trap-return";
    if (flow === "jump" && target === undefined) indirect.push(pc);
    if (!goesOn) unreached.push(pc + instruction.length);
    graph.set(pc, [...(target === undefined ? [] : [target]), ...(goesOn ? [pc + instruction.length] : [])]);
  }
  // A jump through a table may go to whatever nothing falls into.
  for (const pc of indirect)
    graph.set(
      pc,
      unreached.filter((target) => graph.has(target)),
    );
  return graph;
}

function reached(from: VirtualAddress, next: (pc: VirtualAddress) => readonly VirtualAddress[]): Set<VirtualAddress> {
  const seen = new Set(next(from));
  for (const pc of seen) for (const successor of next(pc)) seen.add(successor);
  return seen;
}

/** The loops that an instruction lies in, the outermost first. */
export function loopsAround(image: Image, address: VirtualAddress): Loop[] {
  const info = image.debug.functionAt(address);
  const graph = info ? graphOf(image, info) : new Map<VirtualAddress, VirtualAddress[]>();
  const starts = [...graph.keys()];
  const pc = starts.filter((start) => start <= address).reduce((a, b) => Math.max(a, b), -1);
  const before: Graph = new Map(starts.map((start) => [start, []]));
  for (const [from, targets] of graph) for (const target of targets) before.get(target)?.push(from);
  const inOrder = [starts[0], ...reached(starts[0], (at) => graph.get(at) ?? [])];

  const loops: Loop[] = [];
  // With the jumps to its head taken away, what is left of a loop falls apart into the loops inside it.
  for (const heads = new Set<VirtualAddress>(); ; ) {
    const forward = reached(pc, (at) => graph.get(at)?.filter((target) => !heads.has(target)) ?? []);
    if (!forward.has(pc)) return loops;
    const body = reached(pc, (at) => before.get(at)?.filter((source) => forward.has(source)) ?? []);
    const head = inOrder.find((at) => body.has(at)) ?? pc;
    const exits = [...body].filter((at) => graph.get(at)?.some((target) => !body.has(target)));
    loops.push({ head, exits, closing: Math.max(...body) });
    heads.add(head);
  }
}
