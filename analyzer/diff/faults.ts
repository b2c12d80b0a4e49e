import { hex } from "../../base/numbers.js";
import { pageFaultOf } from "../evidence/faults.js";
import type { Fault, Life } from "./lives.js";
import { both, firstMismatch, isSamePage, type Pair, type Parting } from "./parting.js";

function describe(fault: Fault, { trace }: Life): { step: number; text: string } {
  const { step, name, cr2, mode, return_step } = fault;
  const how = pageFaultOf(trace, fault) && trace.arch.traps.faultInWords(fault.error_code ?? 0);
  const what = how ? `${name} at ${hex(cr2)} (${how})` : `${name} in ${mode} mode`;
  return { step, text: `${what}, ${return_step === null ? "never served" : "served"}` };
}

export function compareFaults(lives: Pair<Life>): Parting | undefined {
  const isSame = (pair: Pair<Fault>): boolean => {
    const [a, b] = pair;
    if (a.vector !== b.vector || a.mode !== b.mode || (a.return_step === null) !== (b.return_step === null))
      return false;
    if (!pageFaultOf(lives[0].trace, a)) return true;
    const imageEnds = both(lives, (life, side) => life.imageEndAt(pair[side].step));
    return a.error_code === b.error_code && isSamePage([a.cr2, b.cr2], imageEnds);
  };
  const faults = both(lives, (life) => life.faults);
  return firstMismatch(lives, faults, { kind: "fault", nothing: "no such fault", isSame, describe });
}
