import { traps } from "../../arch/x86/traps.js";
import { hex } from "../../base/numbers.js";
import type { Fault, Life } from "./lives.js";
import { both, firstMismatch, isSamePage, type Pair, type Parting } from "./parting.js";

const PAGE_FAULT = 14;

function describe({ step, vector, name, error_code, cr2, mode, return_step }: Fault): { step: number; text: string } {
  const what =
    vector === PAGE_FAULT
      ? `${name} at ${hex(cr2)} (${traps.faultInWords(error_code ?? 0)})`
      : `${name} in ${mode} mode`;
  return { step, text: `${what}, ${return_step === null ? "never served" : "served"}` };
}

export function compareFaults(lives: Pair<Life>): Parting | undefined {
  const isSame = (pair: Pair<Fault>): boolean => {
    const [a, b] = pair;
    if (a.vector !== b.vector || a.mode !== b.mode || (a.return_step === null) !== (b.return_step === null))
      return false;
    if (a.vector !== PAGE_FAULT) return true;
    const imageEnds = both(lives, (life, side) => life.imageEndAt(pair[side].step));
    return a.error_code === b.error_code && isSamePage([a.cr2, b.cr2], imageEnds);
  };
  const faults = both(lives, (life) => life.faults);
  return firstMismatch(lives, faults, { kind: "fault", nothing: "no such fault", isSame, describe });
}
