import { integerOfBytes } from "../reader.js";
import type { RegisterRule, UnwindRule } from "./call-frames.js";
import { ADDRESS_BYTES } from "./constants.js";
import { evaluateWord, type FrameTarget } from "./expression.js";

/** What call-frame information leaves to the architecture, in DWARF register numbers. */
export interface CallingConvention {
  readonly stackPointer: number;
  /** These keep their value in the caller unless a rule says otherwise. All others become unknown. */
  readonly calleeSaved: readonly number[];
}

export interface UnwoundFrame {
  /** Of the frame that was unwound. */
  readonly cfa: number;
  /** Undefined in the outermost frame, and where the stack cannot be read. */
  readonly returnAddress: number | undefined;
  /** The caller's registers that are known, by DWARF number. */
  readonly registers: ReadonlyMap<number, number>;
  /** The stack slots that registers were recovered from. */
  readonly savedAt: ReadonlyMap<number, number>;
}

export type UnwindTarget = Pick<FrameTarget, "register" | "readMemory">;

/** Recovers the caller's registers. Returns undefined when the CFA depends on something unknown. */
export function applyUnwindRule(
  rule: UnwindRule,
  frame: UnwindTarget,
  convention: CallingConvention,
): UnwoundFrame | undefined {
  const target: FrameTarget = {
    register: (number) => frame.register(number),
    readMemory: (address, length) => frame.readMemory(address, length),
    cfa: () => undefined,
  };
  const base =
    rule.cfa.kind === "register" ? frame.register(rule.cfa.register) : evaluateWord(rule.cfa.expression, { target });
  if (base === undefined) return undefined;
  const cfa = (base + (rule.cfa.kind === "register" ? rule.cfa.offset : 0)) >>> 0;

  const savedAt = new Map<number, number>();
  const load = (register: number, address: number | undefined) => {
    if (address === undefined) return undefined;
    savedAt.set(register, address);
    const bytes = frame.readMemory(address, ADDRESS_BYTES);
    return bytes && Number(integerOfBytes(bytes));
  };
  const recover = (register: number, how: RegisterRule): number | undefined => {
    switch (how.kind) {
      case "undefined":
        return undefined;
      case "same-value":
        return frame.register(register);
      case "register":
        return frame.register(how.register);
      case "offset":
        return load(register, (cfa + how.offset) >>> 0);
      case "value-offset":
        return (cfa + how.offset) >>> 0;
      case "expression":
        return load(register, evaluateWord(how.expression, { target, initial: cfa }));
      case "value-expression":
        return evaluateWord(how.expression, { target, initial: cfa });
    }
  };

  const rules = new Map<number, RegisterRule>([
    ...convention.calleeSaved.map((register) => [register, { kind: "same-value" }] as const),
    [convention.stackPointer, { kind: "value-offset", offset: 0 }],
    ...rule.registers,
  ]);
  const registers = new Map<number, number>();
  for (const [register, how] of rules) {
    const value = recover(register, how);
    if (value !== undefined) registers.set(register, value);
  }
  return { cfa, returnAddress: registers.get(rule.returnAddressRegister), registers, savedAt };
}
