/** The code of a region of RISC-V blocks. */

import type { Block } from "../../core/tiers/block.js";
import type { Node } from "../../core/tiers/graph.js";
import { RegionWalk } from "../../core/tiers/region-walk.js";
import { type i32, PAGE_OFFSET_MASK } from "../../core/types.js";
import { type Code, Op } from "../../core/wasm/assembler.js";
import { codeTagOf, firstWordOf, READ_TAG, TARGET, VARIANT_HIGH_SHIFT } from "../cpu/fast-tlb.js";
import { CSR_OPERATIONS, type Instruction, isOneOf } from "../cpu/instruction.js";
import { lineOf } from "../cpu/tlb.js";
import { FETCH } from "../layout.js";
import { BLOCK_RULES } from "./blocks.js";
import { emit } from "./emitters.js";
import { RegionWriter } from "./region-writer.js";
import { RESOLVE_FETCH } from "./runtime-interface.js";
import { ADDRESS, BUDGET } from "./writer.js";

type RiscvNode = Node<Instruction>;
/** A bit for each register that is in its local on every path to a point. */
type Held = number;

const pageOf = ({ address }: Block): i32 => address & ~PAGE_OFFSET_MASK;

class RegionCode extends RegionWalk<Instruction, Held> {
  /** The nodes that may be reached from another page. A fetch is part of the TLB's history, so each is checked every time. */
  private readonly arrivals = new Set<RiscvNode>();

  constructor(
    nodes: readonly RiscvNode[],
    private readonly out: RegionWriter,
  ) {
    super(nodes, out.code);
    for (const { block, successors } of nodes)
      for (const next of successors.values()) if (pageOf(next.block) !== pageOf(block)) this.arrivals.add(next);
  }

  override tree(node: RiscvNode, before: Held): void {
    const { out } = this;
    out.held = before;
    if (node.isLoopHeader) {
      for (const { name, rs1, rs2 } of node.block.instructions)
        if (!isOneOf(CSR_OPERATIONS, name)) for (const register of [rs1, rs2]) out.source(register).op(Op.drop);
    }
    super.tree(node, out.held);
  }

  protected instructions(node: RiscvNode): Held {
    const { out } = this;
    const { block, count, order, isLoopHeader } = node;
    out.address = block.address;
    if (order === 0 || isLoopHeader) {
      out.prepaid = 0;
      out.code.get(BUDGET).with(Op.ltS, this.longestPaths[order]);
      out.declineIf();
    }
    out.prepaid = count;
    out.code.get(BUDGET).with(Op.add, -count).set(BUDGET);
    if (this.arrivals.has(node)) this.checkPage(block);
    for (const instruction of block.instructions.slice(0, count - 1)) {
      out.instruction = instruction;
      emit(out, instruction);
      out.address = (out.address + instruction.length) | 0;
      out.prepaid--;
    }
    return out.held;
  }

  protected lastInstruction(node: RiscvNode): void {
    const { out } = this;
    const { block, count, successors, returns } = node;
    out.instruction = block.instructions[count - 1];
    emit(out, out.instruction);
    const { held } = out;
    const next = (out.address + out.instruction.length) | 0;
    const { kind, target } = BLOCK_RULES.endOf(block);
    if (count < block.instructions.length) {
      out.address = next;
      out.prepaid = 0;
      out.decline();
    } else if (kind === "next") {
      this.branch(node, next, held);
    } else if (target !== undefined) {
      if (kind === "branch") this.choose(node, target, next, held);
      else this.branch(node, target, held);
    } else if (kind === "return" && successors.size > 0) {
      const expected = returns[returns.length - 1];
      out.whole(expected).get(ADDRESS).op(Op.ne64).ifUnlikely();
      out.leaveIndirectly();
      out.code.end();
      this.branch(node, expected, held);
    } else {
      out.leaveIndirectly();
    }
  }

  protected leaveFor(address: i32): void {
    this.out.leaveFor(address);
  }

  private checkPage(block: Block): void {
    const { out } = this;
    const line = firstWordOf(lineOf(block.address, FETCH));
    const tag = codeTagOf(block.frame, block.variant);
    out.code
      .loadWord(line + READ_TAG)
      .with(Op.xor, pageOf(block))
      .loadWord(line + TARGET)
      .with(Op.xor, tag)
      .op(Op.or);
    out.code.ifUnlikely().constant(block.address).callShared(RESOLVE_FETCH).with(Op.ne, tag);
    out.declineIf();
    out.code.end();
  }
}

/** The body of the function that runs a graph from its first node, whose page the dispatcher has checked. */
export function regionCode(nodes: readonly RiscvNode[]): Code {
  // The variant holds the low eight bits of the high word, which for a valid address say it all.
  const out = new RegionWriter(((nodes[0].block.variant >> VARIANT_HIGH_SHIFT) << 24) >> 24);
  new RegionCode(nodes, out).tree(nodes[0], 0);
  return out.finish();
}
