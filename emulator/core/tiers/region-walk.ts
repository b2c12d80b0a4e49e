/**
 * Turns a graph of blocks into structured WebAssembly, by walking its dominator tree: a loop header opens a `loop`, a
 * node with several ways in follows the `block` that those ways branch out of, and any other node is written in place.
 */

import type { i32 } from "../types.js";
import { type Code, type Label, Op } from "../wasm/assembler.js";
import type { Node } from "./graph.js";

/** `Facts` is what holds on every path to a point, and goes on holding. */
export abstract class RegionWalk<Instruction, Facts> {
  /** For each node, the most steps from its start to an exit or a loop header. The budget is checked only at those. */
  protected readonly longestPaths: number[] = [];
  private readonly loops = new Map<Node, Label>();
  private readonly merges = new Map<Node, Label>();

  constructor(
    nodes: readonly Node<Instruction>[],
    private readonly code: Code,
  ) {
    for (const { order, count, successors } of nodes.toReversed()) {
      const onward = [...successors.values()].map((next) => (next.isLoopHeader ? 0 : this.longestPaths[next.order]));
      this.longestPaths[order] = count + Math.max(0, ...onward);
    }
  }

  /** Writes the node's checks and all its instructions but the last. */
  protected abstract instructions(node: Node<Instruction>, before: Facts): Facts;
  /** Writes that, and each way on with `branch` or `choose`. */
  protected abstract lastInstruction(node: Node<Instruction>, facts: Facts): void;
  protected abstract leaveFor(address: i32): void;

  tree(node: Node<Instruction>, before: Facts): void {
    const { code } = this;
    if (node.isLoopHeader) this.loops.set(node, code.loop());
    const facts = this.instructions(node, before);
    for (const merge of node.merges) this.merges.set(merge, code.block());
    this.lastInstruction(node, facts);
    for (const merge of node.merges.toReversed()) {
      code.end();
      this.tree(merge, facts);
    }
    if (node.isLoopHeader) code.end().unreachable();
  }

  /** Goes to `target` if the condition on the stack holds, and otherwise to `next`. `beforeSecond` comes between the two arms. */
  protected choose(node: Node<Instruction>, target: i32, next: i32, facts: Facts, beforeSecond?: () => void): void {
    const { code } = this;
    if (target === next) {
      code.op(Op.drop);
      this.branch(node, next, facts);
      return;
    }
    // The arm that leaves the translation, or else the rarer one, goes inside the `if`.
    const { successors, block } = node;
    const takenIsRare =
      successors.has(target) === successors.has(next) ? block.taken * 2 < block.runs : successors.has(next);
    const [rare, usual] = takenIsRare ? [target, next] : [next, target];
    if (!takenIsRare) code.op(Op.eqz);
    code.if();
    this.branch(node, rare, facts);
    code.end();
    beforeSecond?.();
    this.branch(node, usual, facts);
  }

  protected branch(from: Node<Instruction>, address: i32, facts: Facts): void {
    const target = from.successors.get(address);
    if (!target) this.leaveFor(address);
    else if (target.order <= from.order) this.code.br(this.loops.get(target) as Label);
    else if (target.forwardEdgesIn > 1) this.code.br(this.merges.get(target) as Label);
    else this.tree(target, facts);
  }
}
