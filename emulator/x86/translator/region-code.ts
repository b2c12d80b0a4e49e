/**
 * Turns a graph of blocks into structured WebAssembly, by walking its dominator tree: a loop header opens a `loop`, a
 * node with several ways in follows the `block` that those ways branch out of, and any other node is written in place.
 */

import { FAST_TLB, FAST_TLB_LINE_SHIFT } from "../../core/layout.js";
import { OFFSET_LIMIT, READ_SLOT } from "../../core/memory/fast-tlb.js";
import { type i32, PAGE_SHIFT } from "../../core/types.js";
import { type Code, type Label, Op } from "../../core/wasm/assembler.js";
import { IMMEDIATE } from "../cpu/instruction.js";
import { EMITTERS, JUMPS, type Node } from "./graph.js";
import { BUDGET, RegionWriter } from "./region-writer.js";
import { accessKind, RESOLVE_LOAD } from "./runtime/interface.js";
import { analyseStack, type StackState, stackAfter } from "./stack-frames.js";
import { RESULT } from "./writer.js";

/** The virtual pages whose frame has been checked on every path to a point. Nothing in a translation can change one. */
type CheckedPages = readonly number[];

class RegionCode {
  readonly out: RegionWriter;
  private readonly loops = new Map<Node, Label>();
  private readonly merges = new Map<Node, Label>();

  private readonly stacks: StackState[];
  /** For each node, the most steps from its start to an exit or a loop header. The budget is checked only at those. */
  private readonly longestPaths: number[] = [];

  constructor(nodes: readonly Node[], mode: number, stackAtEntry: StackState) {
    this.out = new RegionWriter(mode);
    this.stacks = analyseStack(nodes, stackAtEntry);
    for (const { order, count, successors } of nodes.toReversed()) {
      const onward = [...successors.values()].map((next) => (next.isLoopHeader ? 0 : this.longestPaths[next.order]));
      this.longestPaths[order] = count + Math.max(0, ...onward);
    }
  }

  tree(node: Node, checkedBefore: CheckedPages): void {
    const { out } = this;
    const { code } = out;
    if (node.isLoopHeader) this.loops.set(node, code.loop());
    if (node.isLoopHeader || node.forwardEdgesIn > 1) out.flags = undefined;
    const checked = this.instructions(node, checkedBefore);
    for (const merge of node.merges) this.merges.set(merge, code.block());
    this.lastInstruction(node, checked);
    for (const merge of node.merges.toReversed()) {
      code.end();
      this.tree(merge, checked);
    }
    if (node.isLoopHeader) code.end().unreachable();
  }

  /** Writes the node's checks and all its instructions but the last. */
  private instructions({ block, count, order, isLoopHeader }: Node, checkedBefore: CheckedPages): CheckedPages {
    const { out } = this;
    out.pc = block.address;
    out.stack = this.stacks[order];
    if (order === 0 || isLoopHeader) {
      out.prepaid = 0;
      out.code.get(BUDGET).with(Op.ltS, this.longestPaths[order]);
      out.declineIf();
    }
    out.prepaid = count;
    out.code.get(BUDGET).with(Op.add, -count).set(BUDGET);
    let checked = this.checkPage(block.address >>> PAGE_SHIFT, block.frame, checkedBefore);
    if (block.secondFrame >= 0)
      checked = this.checkPage((block.address + block.length) >>> PAGE_SHIFT, block.secondFrame, checked);
    for (const instruction of block.instructions.slice(0, count - 1)) {
      EMITTERS[instruction.name]?.emit(out, instruction);
      out.stack = stackAfter(out.stack, instruction);
      out.pc = (out.pc + instruction.length) | 0;
      out.prepaid--;
    }
    return checked;
  }

  private checkPage(page: number, frame: number, checked: CheckedPages): CheckedPages {
    if (checked.includes(page)) return checked;
    const { out } = this;
    const entry = FAST_TLB + (page << FAST_TLB_LINE_SHIFT) + (READ_SLOT + out.mode) * 4;
    const differs = (): Code => out.code.loadWord(entry / 4).with(Op.ne, (frame << PAGE_SHIFT) + OFFSET_LIMIT);
    differs()
      .ifUnlikely()
      .constant(page << PAGE_SHIFT)
      .constant(accessKind(1, out.mode))
      .callShared(RESOLVE_LOAD)
      .op(Op.drop);
    differs();
    out.declineIf();
    out.code.end();
    return [...checked, page];
  }

  private lastInstruction(node: Node, checked: CheckedPages): void {
    const { out } = this;
    const { code } = out;
    const instruction = node.block.instructions[node.count - 1];
    const { name, a } = instruction;
    EMITTERS[name]?.emit(out, instruction);
    const next = (out.pc + instruction.length) | 0;
    const target = (next + a.value) | 0;
    if (node.count < node.block.instructions.length) {
      out.pc = next;
      out.prepaid = 0;
      out.decline();
    } else if (name === "jcc" && target !== next) {
      const { flags } = out;
      // The arm that leaves the translation, or else the rarer one, goes inside the `if`.
      const takenIsRare =
        node.successors.has(target) === node.successors.has(next)
          ? node.block.taken * 2 < node.block.runs
          : node.successors.has(next);
      const [rare, usual] = takenIsRare ? [target, next] : [next, target];
      if (!takenIsRare) code.op(Op.eqz);
      code.if();
      this.branch(node, rare, checked);
      code.end();
      out.flags = flags;
      this.branch(node, usual, checked);
    } else if (name === "jcc") {
      code.op(Op.drop);
      this.branch(node, next, checked);
    } else if (name === "ret" && node.successors.size > 0) {
      const expected = node.returns[node.returns.length - 1];
      code.tee(RESULT).with(Op.ne, expected).ifUnlikely().get(RESULT);
      out.leave();
      code.end();
      this.branch(node, expected, checked);
    } else if (!JUMPS.includes(name)) {
      this.branch(node, next, checked);
    } else if (name !== "ret" && a.kind === IMMEDIATE) {
      this.branch(node, target, checked);
    } else {
      out.leave();
    }
  }

  private branch(from: Node, address: i32, checked: CheckedPages): void {
    const { code } = this.out;
    const target = from.successors.get(address);
    if (!target) {
      code.constant(address);
      this.out.leave();
    } else if (target.order <= from.order) {
      code.br(this.loops.get(target) as Label);
    } else if (target.forwardEdgesIn > 1) {
      code.br(this.merges.get(target) as Label);
    } else {
      this.tree(target, checked);
    }
  }
}

/** The body of the function that runs a graph from its first node, whose first page the dispatcher has checked. */
export function regionCode(nodes: readonly Node[], mode: number, stackAtEntry: StackState): Code {
  const region = new RegionCode(nodes, mode, stackAtEntry);
  region.tree(nodes[0], [nodes[0].block.address >>> PAGE_SHIFT]);
  return region.out.finish();
}
