/** Chooses the blocks of a translation and finds the structure of their control flow. */

import type { i32 } from "../types.js";
import { type Block, MAX_REGION_INSTRUCTIONS } from "./block.js";

/** What a block's last instruction does. A target that is not known beforehand is undefined. */
export interface BlockEnd {
  kind: "next" | "branch" | "jump" | "call" | "return";
  target?: i32;
}

export interface BlockRules<Instruction> {
  /** How many of a block's instructions, from the first, have code. */
  translatableCount(block: Block<Instruction>): number;
  endOf(block: Block<Instruction>): BlockEnd;
}

type Finder<Instruction> = (address: i32) => Block<Instruction> | undefined;

const MAX_INLINED_CALLS = 4;
/** A path that is less likely than this, from the entry, is left to another translation. */
const MIN_LIKELIHOOD = 0.002;

/** A block, reached through particular calls. A function called from two places is translated twice. */
export class Node<Instruction = unknown> {
  /** By address. One that is missing leaves the translation. */
  readonly successors = new Map<i32, Node<Instruction>>();
  /** The position in reverse postorder. */
  order = -1;
  dominator: Node<Instruction> | undefined;
  forwardEdgesIn = 0;
  isLoopHeader = false;
  /** The nodes that it dominates directly and that have several ways in, latest first. */
  readonly merges: Node<Instruction>[] = [];

  constructor(
    readonly block: Block<Instruction>,
    /** How many of the block's instructions are translated. The interpreter runs the rest. */
    readonly count: number,
    /** The return addresses of the inlined calls, innermost last. */
    readonly returns: readonly i32[],
  ) {}
}

interface Edge<Instruction> {
  from: Node<Instruction>;
  address: i32;
  returns: readonly i32[];
  likelihood: number;
}

function edgesOf<Instruction>(
  from: Node<Instruction>,
  likelihood: number,
  rules: BlockRules<Instruction>,
): Edge<Instruction>[] {
  const { block, returns } = from;
  if (from.count < block.instructions.length) return [];
  const { kind, target } = rules.endOf(block);
  const next = (block.address + block.length) | 0;
  const edge = { from, address: next, returns, likelihood };
  if (kind === "next") return [edge];
  if (kind === "return")
    return returns.length > 0 ? [{ ...edge, address: returns[returns.length - 1], returns: returns.slice(0, -1) }] : [];
  if (target === undefined) return [];
  const branch = { ...edge, address: target };
  if (kind === "jump") return [branch];
  if (kind === "call")
    return returns.length < MAX_INLINED_CALLS && !returns.includes(next)
      ? [{ ...branch, returns: [...returns, next] }]
      : [];
  // Once translated, a block is no longer counted, so neither way is ever ruled out.
  const taken = Math.min(Math.max(block.taken / block.runs, 0.05), 0.95);
  return [
    { ...branch, likelihood: likelihood * taken },
    { ...edge, likelihood: likelihood * (1 - taken) },
  ];
}

function grow<Instruction>(entry: Node<Instruction>, find: Finder<Instruction>, rules: BlockRules<Instruction>): void {
  const nodes = new Map([[`${entry.block.address}/`, entry]]);
  const edges = edgesOf(entry, 1, rules);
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
      const count = block && block.runs > 0 ? rules.translatableCount(block) : 0;
      if (!block || count === 0) continue;
      node = new Node(block, count, returns);
      nodes.set(key, node);
      size += count;
      edges.push(...edgesOf(node, likelihood, rules));
    }
    from.successors.set(address, node);
  }
}

function reversePostorder<Instruction>(entry: Node<Instruction>): Node<Instruction>[] {
  const seen = new Set<Node<Instruction>>();
  const nodes: Node<Instruction>[] = [];
  const visit = (node: Node<Instruction>): void => {
    seen.add(node);
    for (const successor of node.successors.values()) if (!seen.has(successor)) visit(successor);
    nodes.push(node);
  };
  visit(entry);
  for (const [order, node] of nodes.reverse().entries()) node.order = order;
  return nodes;
}

function commonDominator<Instruction>(first: Node<Instruction>, second: Node<Instruction>): Node<Instruction> {
  while (first !== second) {
    if (first.order > second.order) first = first.dominator as Node<Instruction>;
    else second = second.dominator as Node<Instruction>;
  }
  return first;
}

/** The nodes reachable from `block`, in reverse postorder. `find` gives the block at an address, if it may be included. */
export function buildGraph<Instruction>(
  block: Block<Instruction>,
  find: Finder<Instruction>,
  rules: BlockRules<Instruction>,
): Node<Instruction>[] {
  const entry = new Node(block, rules.translatableCount(block), []);
  grow(entry, find, rules);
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
