/** The translator's side of lazy flags: code that works them out from the three words described in cpu/flags.ts. */

import { type Code, Op } from "../../core/wasm/assembler.js";
import {
  FLAGS_ADD,
  FLAGS_EXPLICIT,
  FLAGS_RESULT,
  FLAGS_SUBTRACT,
  IF_BELOW,
  IF_BELOW_OR_EQUAL,
  IF_EQUAL,
  IF_LESS,
  IF_LESS_OR_EQUAL,
  IF_OVERFLOW,
  IF_SIGN,
} from "../cpu/flags.js";
import { AF, CF, OF, PF, SF, ZF } from "../cpu/registers.js";

/** FLAGS_RESULT where CF, AF and OF are known to be clear. It exists only while translating. */
export const FLAGS_LOGIC = -1;

/** The locals that hold A and B, and one that the code may overwrite. */
export interface FlagLocals {
  a: number;
  b: number;
  scratch: number;
}

/** Pushes 1 or 0 for a condition, if it follows cheaply from flags of this kind. Returns whether it did. */
export function emitCondition(code: Code, kind: number, condition: number, { a, b }: FlagLocals): boolean {
  const operator = kind === FLAGS_ADD ? Op.add : Op.sub;
  if (kind === FLAGS_EXPLICIT) return false;
  if (kind === FLAGS_SUBTRACT) {
    const comparison = {
      [IF_BELOW]: Op.ltU,
      [IF_EQUAL]: Op.eq,
      [IF_BELOW_OR_EQUAL]: Op.leU,
      [IF_LESS]: Op.ltS,
      [IF_LESS_OR_EQUAL]: Op.leS,
    }[condition];
    if (comparison !== undefined) {
      code.get(a).get(b).op(comparison);
      return true;
    }
  }
  const isLogic = kind === FLAGS_LOGIC;
  const result = (): Code => (isLogic || kind === FLAGS_RESULT ? code.get(a) : code.get(a).get(b).op(operator));
  if (condition === IF_EQUAL || (isLogic && condition === IF_BELOW_OR_EQUAL)) result().op(Op.eqz);
  else if (condition === IF_SIGN || (isLogic && condition === IF_LESS)) result().with(Op.ltS, 0);
  else if (isLogic && condition === IF_LESS_OR_EQUAL) result().with(Op.leS, 0);
  else if (isLogic && (condition === IF_BELOW || condition === IF_OVERFLOW)) code.constant(0);
  else if (condition === IF_BELOW && kind === FLAGS_RESULT) code.get(b).with(Op.and, CF);
  else if (condition === IF_BELOW) result().get(a).op(Op.ltU);
  else return false;
  return true;
}

/** Pushes the six flags. `shift` pushes how far the operands of an addition or subtraction are shifted up. */
export function emitFlags(code: Code, kind: number, shift: () => void, locals: FlagLocals): void {
  const { a, b, scratch: result } = locals;
  if (kind === FLAGS_EXPLICIT) {
    code.get(a);
    return;
  }
  if (kind === FLAGS_ADD || kind === FLAGS_SUBTRACT) {
    const adds = kind === FLAGS_ADD;
    emitCondition(code, kind, IF_BELOW, locals);
    code
      .get(a)
      .get(b)
      .op(adds ? Op.add : Op.sub)
      .tee(result);
    code
      .get(a)
      .op(Op.xor)
      .get(adds ? result : a)
      .get(b)
      .op(Op.xor)
      .op(Op.and)
      .with(Op.shrS, 31)
      .with(Op.and, OF)
      .op(Op.or);
    code.get(a).get(b).op(Op.xor).get(result).op(Op.xor);
    shift();
    code.op(Op.shrU).with(Op.and, AF).op(Op.or).get(result);
    shift();
    code.op(Op.shrS).set(result);
  } else {
    code.get(b).get(a).set(result);
  }
  code.get(result).op(Op.eqz).with(Op.mul, ZF).op(Op.or);
  code.get(result).with(Op.shrS, 31).with(Op.and, SF).op(Op.or);
  code.get(result).with(Op.and, 0xff).op(Op.popcnt).with(Op.and, 1).with(Op.xor, 1).with(Op.mul, PF).op(Op.or);
}
