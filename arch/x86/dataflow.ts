import { conditionHolds } from "../../emulator/x86/cpu/flags.js";
import { type Instruction, MEMORY, NO_REGISTER } from "../../emulator/x86/cpu/instruction.js";
import { EAX, EBP, ESP } from "../../emulator/x86/cpu/registers.js";
import { type Dataflow, type Executed, isOnStack, memoryUse, type RegisterUse, registerUse } from "../dataflow.js";
import { asX86Instruction, asX86View } from "./concrete.js";
import { FLAGS, instructionOf, memoryDefinition, operandUses, registerDefinition } from "./effects.js";

const STACK_SLOT = 4;
const RESTORES: readonly (Instruction["name"] | undefined)[] = ["pop", "popa", "leave"];

function addressUses(at: Executed): RegisterUse[] {
  const { a, b, c } = instructionOf(at) ?? {};
  return [a, b, c]
    .flatMap((operand) => (operand?.kind === MEMORY ? [operand.register, operand.index] : []))
    .filter((register) => register !== NO_REGISTER && register !== ESP)
    .filter((register) => register !== EBP || !isOnStack(at, Number(at.before[EBP])))
    .map((register) => registerUse(at, register));
}

export const dataflow: Dataflow = {
  flags: new Map([[FLAGS, "eflags"]]),
  carriers: new Map(),
  linkRegister: undefined,
  registerDefinition,
  memoryDefinition,
  conditionOf: (branch) => [registerUse(branch, FLAGS)],
  addressUses,
  destinationOf(at) {
    const load = at.accesses.find(({ write }) => !write);
    const instruction = instructionOf(at);
    return load ? memoryUse(at, load) : instruction && operandUses(at, instruction.a)[0];
  },
  divisorOf(at) {
    const instruction = instructionOf(at);
    // The loads after the first are the CPU's own, for the delivery.
    return instruction && operandUses({ ...at, accesses: at.accesses.slice(0, 1) }, instruction.a)[0];
  },
  isRestore: (at) => RESTORES.includes(instructionOf(at)?.name),
  isShiftRight: (at) => instructionOf(at)?.name === "shr",
  isTaken(view, instruction) {
    const { name, opcode } = asX86Instruction(instruction);
    return (name === "jcc" || name === "cmovcc") && conditionHolds(asX86View(view).words(), opcode);
  },
  atomicAddress(view, instruction) {
    const { register, index, shift, value } = asX86Instruction(instruction).a;
    const words = asX86View(view).words();
    return ((words[register] ?? 0) + ((words[index] ?? 0) << shift) + value) >>> 0;
  },
  argumentsOfCall(view, count) {
    const first = view.stackPointer;
    const slots = Array.from({ length: count }, (_, index) => view.readNumber(first + index * STACK_SLOT) ?? 0);
    return [...slots, Number(view.generalRegister(EAX))];
  },
};
