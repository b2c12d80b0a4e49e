/** Chooses the blocks of a translation and finds the structure of their control flow. */

import { MAX_REGION_INSTRUCTIONS } from "../../core/tiers/block.js";
import type { i32 } from "../../core/types.js";
import type { X86Block } from "../code-cache.js";
import { IMMEDIATE, type Instruction, MEMORY } from "../cpu/instruction.js";
import { CS } from "../cpu/registers.js";
import { arithmeticEmitters } from "./emit-arithmetic.js";
import { moveEmitters } from "./emit-moves.js";
import { stringEmitters } from "./emit-strings.js";
import type { Emitters } from "./emitter.js";

export const EMITTERS: Emitters = { ...arithmeticEmitters, ...moveEmitters, ...stringEmitters };

/** The operations that never go on to the next instruction. */
export const JUMPS = ["jmp", "spin", "call", "ret"];

const MAX_INLINED_CALLS = 4;
/** A path that is less likely than this, from the entry, is left to another translation. */
const MIN_LIKELIHOOD = 0.002;

/** A block, reached through particular calls. A function called from two places is translated twice. */
export class Node {
  /** By address. One that is missing leaves the translation. */
  readonly successors = new Map<i32, Node>();
  /** The position in reverse postorder. */
  order = -1;
  dominator: Node | undefined;
  forwardEdgesIn = 0;
  isLoopHeader = false;
  /** The nodes that it dominates directly and that have several ways in, latest first. */
  readonly merges: Node[] = [];

  constructor(
    readonly block: X86Block,
    /** How many of the block's instructions are translated. The interpreter runs the rest. */
    readonly count: number,
    /** The return addresses of the inlined calls, innermost last. */
    readonly returns: readonly i32[],
  ) {}
}

function isTranslatable(instruction: Instruction): boolean {
  const { name, a, b, c, addressMask } = instruction;
  const usesCs = name !== "nop" && [a, b, c].some((operand) => operand.kind === MEMORY && operand.segment === CS);
  return addressMask === -1 && !usesCs && (EMITTERS[name]?.accepts(instruction) ?? false);
}

export function translatableCount({ instructions }: X86Block): number {
  let count = 0;
  for (; count < instructions.length; count++) {
    const instruction = instructions[count];
    instruction.translatable ??= isTranslatable(instruction);
    if (!instruction.translatable) break;
  }
  while (count > 0 && instructions[count - 1].name === "sti") count--;
  return count;
}

interface Edge {
  from: Node;
  address: i32;
  returns: readonly i32[];
  likelihood: number;
}

function edgesOf(from: Node, likelihood: number): Edge[] {
  const { block, returns } = from;
  if (from.count < block.instructions.length) return [];
  const { name, a } = block.instructions[from.count - 1];
  const next = (block.address + block.length) | 0;
  const edge = { from, address: next, returns, likelihood };
  const branch = { ...edge, address: (next + a.value) | 0 };
  switch (name) {
    case "jcc": {
      // Once translated, a block is no longer counted, so neither way is ever ruled out.
      const taken = Math.min(Math.max(block.taken / block.runs, 0.05), 0.95);
      return [
        { ...branch, likelihood: likelihood * taken },
        { ...edge, likelihood: likelihood * (1 - taken) },
      ];
    }
    case "jmp":
    case "spin":
      return a.kind === IMMEDIATE ? [branch] : [];
    case "call": {
      const inlines = a.kind === IMMEDIATE && returns.length < MAX_INLINED_CALLS && !returns.includes(next);
      return inlines ? [{ ...branch, returns: [...returns, next] }] : [];
    }
    case "ret":
      return returns.length > 0
        ? [{ ...edge, address: returns[returns.length - 1], returns: returns.slice(0, -1) }]
        : [];
    default:
      return [edge];
  }
}

function grow(entry: Node, find: (address: i32) => X86Block | undefined): void {
  const nodes = new Map([[`${entry.block.address}/`, entry]]);
  const edges = edgesOf(entry, 1);
  let size = entry.count;
  while (edges.length > 0) {
    let likeliest = 0;
    for (let index = 1; index < edges.length; index++) {
      if (edges[index].likelihood > edges[likeliest].likelihood) likeliest = index;
    }
    const [{ from, address, returns, likelihood }] = edges.splice(likeliest, 1);
    const key = `${address}/${returns}`;
    let node = nodes.get(key);
    if (!node) {
      const block = size < MAX_REGION_INSTRUCTIONS && likelihood >= MIN_LIKELIHOOD ? find(address) : undefined;
      const count = block && block.runs > 0 ? translatableCount(block) : 0;
      if (!block || count === 0) continue;
      node = new Node(block, count, returns);
      nodes.set(key, node);
      size += count;
      edges.push(...edgesOf(node, likelihood));
    }
    from.successors.set(address, node);
  }
}

function reversePostorder(entry: Node): Node[] {
  const seen = new Set<Node>();
  const nodes: Node[] = [];
  const visit = (node: Node): void => {
    seen.add(node);
    for (const successor of node.successors.values()) if (!seen.has(successor)) visit(successor);
    nodes.push(node);
  };
  visit(entry);
  for (const [order, node] of nodes.reverse().entries()) node.order = order;
  return nodes;
}

function commonDominator(first: Node, second: Node): Node {
  while (first !== second) {
    if (first.order > second.order) first = first.dominator as Node;
    else second = second.dominator as Node;
  }
  return first;
}

/** The nodes reachable from `block`, in reverse postorder. `find` gives the block at an address, if it may be included. */
export function buildGraph(block: X86Block, count: number, find: (address: i32) => X86Block | undefined): Node[] {
  const entry = new Node(block, count, []);
  grow(entry, find);
  const nodes = reversePostorder(entry);
  for (const node of nodes) {
    for (const [address, target] of node.successors) {
      if (target.order > node.order) {
        target.forwardEdgesIn++;
        target.dominator = target.dominator ? commonDominator(target.dominator, node) : node;
      } else if (commonDominator(target, node) === target) {
        target.isLoopHeader = true;
      } else {
        // WebAssembly has no loop with two ways in, so this edge goes through the dispatcher.
        node.successors.delete(address);
      }
    }
    if (node.forwardEdgesIn > 1) node.dominator?.merges.unshift(node);
  }
  return nodes;
}
