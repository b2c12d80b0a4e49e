import type { DecodedInstruction, Inspector } from "../../emulator/core/inspector.js";
import { BRANCHES, isOneOf, type Operation } from "../../emulator/riscv/cpu/instruction.js";
import { RA, S0, SP } from "../../emulator/riscv/cpu/registers.js";
import { type Dataflow, type Executed, isOnStack, type RegisterUse, registerUse } from "../dataflow.js";
import { addressFrom } from "./abi.js";
import { argumentWord } from "./calls.js";
import { asRiscvInstruction } from "./concrete.js";
import { CARRIERS, instructionOf, memoryDefinition, registerDefinition, SEPC, usesOf } from "./effects.js";
import { registers } from "./registers.js";

const SHIFTS_RIGHT: readonly (Operation | undefined)[] = ["srl", "srli", "srlw", "srliw"];

function addressUses(at: Executed): RegisterUse[] {
  const { width = 0, rs1 = 0 } = instructionOf(at) ?? {};
  const isOfFrame = rs1 === SP || (rs1 === S0 && isOnStack(at, addressFrom(at.before[S0])));
  return width === 0 || isOfFrame ? [] : usesOf(at, rs1);
}

function isTaken(view: Inspector, instruction: DecodedInstruction): boolean {
  const { name, rs1, rs2 } = asRiscvInstruction(instruction);
  if (!isOneOf(BRANCHES, name)) return false;
  const [a, b] = [view.generalRegister(rs1), view.generalRegister(rs2)];
  if (name === "beq" || name === "bne") return (a === b) === (name === "beq");
  const isLess = name.endsWith("u") ? a < b : BigInt.asIntN(64, a) < BigInt.asIntN(64, b);
  return isLess === name.startsWith("blt");
}

export const dataflow: Dataflow = {
  flags: new Map(),
  carriers: CARRIERS,
  linkRegister: RA,
  registerDefinition,
  memoryDefinition,
  conditionOf(branch) {
    const { rs1 = 0, rs2 = 0 } = instructionOf(branch) ?? {};
    return usesOf(branch, rs1, rs2);
  },
  addressUses,
  destinationOf(at) {
    const { name, rs1 = 0 } = instructionOf(at) ?? {};
    if (name === "sret") return registerUse(at, SEPC);
    return name === "jalr" ? usesOf(at, rs1)[0] : undefined;
  },
  // Dividing by zero gives all ones, and no trap.
  divisorOf: () => undefined,
  isRestore(at) {
    const { name, rd = 0, rs1 } = instructionOf(at) ?? {};
    return name === "ld" && rs1 === SP && (rd === RA || registers.calleeSaved.includes(rd));
  },
  isShiftRight: (at) => SHIFTS_RIGHT.includes(instructionOf(at)?.name),
  isTaken,
  atomicAddress: (view, instruction) => addressFrom(view.generalRegister(asRiscvInstruction(instruction).rs1)),
  argumentsOfCall: (view, count) =>
    Array.from({ length: count }, (_, index) => addressFrom(argumentWord(view, index) ?? 0n)),
};
