import type { SymbolTable } from "../symbols.js";
import { rangesOf } from "./address-lists.js";
import { AT, TAG } from "./constants.js";
import { contextIn, evaluateWord, type FrameTarget, soleRegister } from "./expression.js";
import { descendants } from "./functions.js";
import type { Entry } from "./unit.js";
import type { UnitIndex } from "./unit-index.js";
import { frameBaseOf } from "./variables.js";

interface CallSite {
  readonly entry: Entry;
  /** The address after the call or jump. */
  readonly returnAddress: number | undefined;
  readonly isTailCall: boolean;
}

const MAX_TAIL_CALLS_SEARCHED = 1000;

/** What optimising compilers record about calls: enough to restore tail-called frames and overwritten arguments. */
export class CallSites {
  private readonly byFunction = new Map<Entry, CallSite[]>();

  constructor(
    private readonly index: UnitIndex,
    private readonly symbols: () => SymbolTable,
  ) {}

  /** The return addresses of the tail calls that every path from the call to the callee takes, innermost first. */
  tailCallsBetween(returnAddress: number, calleePc: number): number[] {
    const callee = this.entryOfFunctionAt(calleePc);
    const call = this.siteAt(returnAddress);
    const chains: CallSite[][] = [];
    let searched = 0;
    const follow = (site: CallSite, chain: CallSite[]): boolean => {
      const target = this.targetOf(site);
      if (target === undefined || ++searched > MAX_TAIL_CALLS_SEARCHED) return false;
      if (target === callee) return chains.push(chain) > 0;
      return this.tailCallsIn(target).every((next) => chain.includes(next) || follow(next, [...chain, next]));
    };
    if (!call || !follow(call, []) || chains.length === 0) return [];
    const [first] = chains;
    const outer = first.findIndex((site, depth) => chains.some((chain) => chain[depth] !== site));
    const inner = first.findLastIndex((site, depth) => chains.some((chain) => chain.at(depth - first.length) !== site));
    const certain = first.filter((_, depth) => outer < 0 || depth < outer || depth > inner);
    return certain.flatMap((site) => site.returnAddress ?? []).reverse();
  }

  /** What the call that returns to `returnAddress` passed in a register, worked out in the caller's frame. */
  argumentInRegister(
    returnAddress: number,
    calleePc: number,
    register: number,
    caller: FrameTarget,
  ): bigint | undefined {
    const site = this.siteAt(returnAddress);
    const callee = this.entryOfFunctionAt(calleePc);
    if (!site || callee === undefined || this.targetOf(site) !== callee || this.mayTailCallItself(callee))
      return undefined;
    for (const parameter of site.entry.children) {
      const location = parameter.block(AT.location);
      const value = parameter.block(AT.call_value) ?? parameter.block(AT.GNU_call_site_value);
      if (!location || !value || soleRegister(location) !== register) continue;
      const pc = returnAddress - 1;
      const frameBase = () => frameBaseOf(this.index.subprogramAt(pc), pc, caller);
      return evaluateWord(value, contextIn(parameter.unit, caller, frameBase));
    }
    return undefined;
  }

  /** If so, the arguments of the original call may not be those of the present activation. */
  private mayTailCallItself(start: number): boolean {
    const reached = new Set([start]);
    for (const address of reached) {
      for (const site of this.tailCallsIn(address)) {
        const target = this.targetOf(site);
        if (target === undefined || target === start) return true;
        reached.add(target);
      }
    }
    return false;
  }

  private entryOfFunctionAt(pc: number): number | undefined {
    const subprogram = this.index.subprogramAt(pc);
    return subprogram ? rangesOf(subprogram)[0].start : this.symbols().at(pc)?.address;
  }

  private tailCallsIn(pc: number): CallSite[] {
    return this.sitesIn(pc).filter((site) => site.isTailCall);
  }

  private siteAt(returnAddress: number): CallSite | undefined {
    return this.sitesIn(returnAddress - 1).find((site) => site.returnAddress === returnAddress);
  }

  private sitesIn(pc: number): CallSite[] {
    const subprogram = this.index.subprogramAt(pc);
    if (!subprogram) return [];
    let sites = this.byFunction.get(subprogram);
    if (!sites) {
      sites = descendants(subprogram)
        .filter(({ tag }) => tag === TAG.call_site || tag === TAG.GNU_call_site)
        .map((entry) => ({
          entry,
          returnAddress: entry.address(AT.call_return_pc) ?? entry.address(AT.low_pc),
          isTailCall: entry.flag(AT.call_tail_call) || entry.flag(AT.GNU_tail_call),
        }));
      this.byFunction.set(subprogram, sites);
    }
    return sites;
  }

  /** Undefined for a call through a pointer. */
  private targetOf({ entry }: CallSite): number | undefined {
    const callee = entry.reference(AT.call_origin) ?? entry.reference(AT.abstract_origin);
    if (!callee) return undefined;
    return rangesOf(callee)[0]?.start ?? this.symbols().named(callee.linkageName ?? callee.name ?? "")?.address;
  }
}
