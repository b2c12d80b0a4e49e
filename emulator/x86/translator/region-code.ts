/** The code of a region of x86 blocks. */

import { FAST_TLB, FAST_TLB_LINE_SHIFT } from "../../core/layout.js";
import { RegionWalk } from "../../core/tiers/region-walk.js";
import { type i32, PAGE_SHIFT } from "../../core/types.js";
import { type Code, Op } from "../../core/wasm/assembler.js";
import { OFFSET_LIMIT, READ_SLOT } from "../cpu/fast-tlb.js";
import { IMMEDIATE, type Instruction } from "../cpu/instruction.js";
import { EMITTERS, JUMPS, type X86Node } from "./blocks.js";
import { BUDGET, RegionWriter } from "./region-writer.js";
import { accessKind, RESOLVE_LOAD } from "./runtime/interface.js";
import { analyseStack, type StackState, stackAfter } from "./stack-frames.js";
import { RESULT } from "./writer.js";

/** The virtual pages whose frame has been checked on every path to a point. Nothing in a translation can change one. */
type CheckedPages = readonly number[];

class RegionCode extends RegionWalk<Instruction, CheckedPages> {
  private readonly stacks: StackState[];

  constructor(
    nodes: readonly X86Node[],
    private readonly out: RegionWriter,
    stackAtEntry: StackState,
  ) {
    super(nodes, out.code);
    this.stacks = analyseStack(nodes, stackAtEntry);
  }

  protected instructions(
    { block, count, order, isLoopHeader, forwardEdgesIn }: X86Node,
    checkedBefore: CheckedPages,
  ): CheckedPages {
    const { out } = this;
    if (isLoopHeader || forwardEdgesIn > 1) out.flags = undefined;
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

  protected lastInstruction(node: X86Node, checked: CheckedPages): void {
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
    } else if (name === "jcc") {
      const { flags } = out;
      this.choose(node, target, next, checked, () => {
        out.flags = flags;
      });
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

  protected leaveFor(address: i32): void {
    this.out.code.constant(address);
    this.out.leave();
  }
}

/** The body of the function that runs a graph from its first node, whose first page the dispatcher has checked. */
export function regionCode(nodes: readonly X86Node[], mode: number, stackAtEntry: StackState): Code {
  const out = new RegionWriter(mode);
  new RegionCode(nodes, out, stackAtEntry).tree(nodes[0], [nodes[0].block.address >>> PAGE_SHIFT]);
  return out.finish();
}
