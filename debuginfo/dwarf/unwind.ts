import { type AddressBytes, addressOfWord, wordOfAddress } from "../addresses.js";
import { integerOfBytes } from "../reader.js";
import type { RegisterRule, UnwindRule } from "./call-frames.js";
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
  readonly registers: ReadonlyMap<number, bigint>;
  /** The stack slots that registers were recovered from. */
  readonly savedAt: ReadonlyMap<number, number>;
}

export type UnwindTarget = Pick<FrameTarget, "register" | "readMemory">;

/** Recovers the caller's registers. Returns undefined when the CFA depends on something unknown. */
export function applyUnwindRule(
  rule: UnwindRule,
  frame: UnwindTarget,
  convention: CallingConvention,
  addressBytes: AddressBytes,
): UnwoundFrame | undefined {
  const target: FrameTarget = {
    register: (number) => frame.register(number),
    readMemory: (address, length) => frame.readMemory(address, length),
    cfa: () => undefined,
  };
  const base =
    rule.cfa.kind === "register"
      ? frame.register(rule.cfa.register)
      : evaluateWord(rule.cfa.expression, { target, addressBytes });
  if (base === undefined) return undefined;
  const cfa = addressOfWord(base + BigInt(rule.cfa.kind === "register" ? rule.cfa.offset : 0), addressBytes);

  const savedAt = new Map<number, number>();
  const load = (register: number, slot: bigint | undefined) => {
    if (slot === undefined) return undefined;
    const address = addressOfWord(slot, addressBytes);
    savedAt.set(register, address);
    const bytes = frame.readMemory(address, addressBytes);
    return bytes && integerOfBytes(bytes);
  };
  const recover = (register: number, how: RegisterRule): bigint | undefined => {
    switch (how.kind) {
      case "undefined":
        return undefined;
      case "same-value":
        return frame.register(register);
      case "register":
        return frame.register(how.register);
      case "offset":
        return load(register, wordOfAddress(cfa + how.offset, addressBytes));
      case "value-offset":
        return wordOfAddress(cfa + how.offset, addressBytes);
      case "expression":
        return load(register, evaluateWord(how.expression, { target, addressBytes, initial: cfa }));
      case "value-expression":
        return evaluateWord(how.expression, { target, addressBytes, initial: cfa });
    }
  };

  const rules = new Map<number, RegisterRule>([
    // Where a call leaves its return address in a register, a function that calls nothing says nothing of it.
    ...[...convention.calleeSaved, rule.returnAddressRegister].map(
      (register) => [register, { kind: "same-value" }] as const,
    ),
    [convention.stackPointer, { kind: "value-offset", offset: 0 }],
    ...rule.registers,
  ]);
  const registers = new Map<number, bigint>();
  for (const [register, how] of rules) {
    const value = recover(register, how);
    if (value !== undefined) registers.set(register, value);
  }
  const link = registers.get(rule.returnAddressRegister);
  return { cfa, returnAddress: link === undefined ? link : addressOfWord(link, addressBytes), registers, savedAt };
}
