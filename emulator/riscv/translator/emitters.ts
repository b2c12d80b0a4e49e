/** The code of each operation. It may look at the instruction's name and width, and at a CSR's number, but not at its operands. */

import { INTERRUPT_WAITING_WORD } from "../../core/layout.js";
import { Op } from "../../core/wasm/assembler.js";
import { doublewordOf, unwritableBitsOf } from "../cpu/csr.js";
import {
  type AccessWidth,
  ATOMIC_UPDATES,
  type AtomicUpdate,
  BRANCHES,
  type Branch,
  CSR_OPERATIONS,
  type Instruction,
  isOneOf,
  LOADS,
  type Operation,
  STORES,
} from "../cpu/instruction.js";
import {
  STATUS,
  STATUS_FS,
  STATUS_SIE,
  STATUS_SPIE,
  STATUS_SPP,
  SUPERVISOR_STATUS,
  SUPERVISOR_STATUS_HIGH,
} from "../cpu/registers.js";
import { writesCsr } from "../cpu/semantics/system.js";
import { ADDRESS, HOST, LINE, OLD, VALUE, type Writer } from "./writer.js";

type Operators = Partial<Record<Operation, number>>;

const ON_DOUBLEWORDS: Operators = {
  ...{ add: Op.add64, addi: Op.add64, sub: Op.sub64, mul: Op.mul64, and: Op.and64, andi: Op.and64 },
  ...{ or: Op.or64, ori: Op.or64, xor: Op.xor64, xori: Op.xor64, sll: Op.shl64, slli: Op.shl64 },
  ...{ srl: Op.shrU64, srli: Op.shrU64, sra: Op.shrS64, srai: Op.shrS64 },
  ...{ div: Op.divS64, divu: Op.divU64, rem: Op.remS64, remu: Op.remU64 },
};
const ON_WORDS: Operators = {
  ...{ addw: Op.add, addiw: Op.add, subw: Op.sub, mulw: Op.mul, sllw: Op.shl, slliw: Op.shl },
  ...{ srlw: Op.shrU, srliw: Op.shrU, sraw: Op.shrS, sraiw: Op.shrS },
  ...{ divw: Op.divS, divuw: Op.divU, remw: Op.remS, remuw: Op.remU },
};
const TESTS: Operators = { slt: Op.ltS64, slti: Op.ltS64, sltu: Op.ltU64, sltiu: Op.ltU64 };
const CONDITIONS: Record<Branch, number> = {
  beq: Op.eq64,
  bne: Op.ne64,
  blt: Op.ltS64,
  bge: Op.geS64,
  bltu: Op.ltU64,
  bgeu: Op.geU64,
};
const COMBINATIONS: Operators = { amoadd: Op.add64, amoxor: Op.xor64, amoand: Op.and64, amoor: Op.or64 };
/** When the old value stays. */
const CHOICES: Operators = { amomin: Op.ltS64, amomax: Op.geS64, amominu: Op.ltU64, amomaxu: Op.geU64 };
const TAKES_IMMEDIATE = /i[uw]?$/;
const DIVIDES = /^(div|rem)/;

function emitArithmetic(out: Writer, name: Operation): void {
  const { code } = out;
  const onWords = ON_WORDS[name];
  const test = TESTS[name];
  if (DIVIDES.test(name)) {
    // WebAssembly may trap on a divisor of 0 or -1.
    out.second();
    if (onWords) code.op(Op.wrap64).with(Op.add, 1).with(Op.ltU, 2);
    else code.constant64(1).op(Op.add64).constant64(2).op(Op.ltU64);
    out.declineIf();
  }
  out.assign(() => {
    out.first();
    if (onWords) code.op(Op.wrap64);
    if (TAKES_IMMEDIATE.test(name)) out.immediate();
    else out.second();
    if (onWords) code.op(Op.wrap64).op(onWords).op(Op.extendS64);
    else if (test) code.op(test).op(Op.extendU64);
    else code.op(ON_DOUBLEWORDS[name] as number);
  });
}

function emitUpdate(out: Writer, name: AtomicUpdate, width: AccessWidth): void {
  const { code } = out;
  out
    .first()
    .op(Op.wrap64)
    .with(Op.and, width - 1);
  out.declineIf();
  out.second();
  if (width === 4) code.op(Op.wrap64).op(Op.extendS64);
  code.set(VALUE);
  out.locate("update", width);
  code.get(HOST).load64(0, width, true).set(OLD).get(HOST);
  const [combination, choice] = [COMBINATIONS[name], CHOICES[name]];
  if (combination) code.get(OLD).get(VALUE).op(combination);
  else if (choice) code.get(OLD).get(VALUE).get(OLD).get(VALUE).op(choice).op(Op.select);
  else code.get(VALUE);
  code.store64(0, width);
  out.assign(() => code.get(OLD));
}

/** Of `sstatus`, it changes only the bits that a kernel flips round every lock and trap, and lets no waiting interrupt in. */
function emitCsr(out: Writer, instruction: Instruction): void {
  const { code } = out;
  const { name } = instruction;
  const plain = doublewordOf(instruction.immediate);
  if (plain === undefined) {
    code.loadWord(STATUS).with(Op.and, STATUS_FS);
    out.declineIf();
    code
      .loadWord(STATUS)
      .with(Op.and, SUPERVISOR_STATUS)
      .op(Op.extendU64)
      .constant64(SUPERVISOR_STATUS_HIGH * 2 ** 32)
      .op(Op.or64);
  } else {
    code.constant(0).load64(plain * 4);
  }
  code.set(OLD);
  if (writesCsr(instruction)) {
    if (name.endsWith("i")) out.firstNumber();
    else out.first();
    if (name.startsWith("csrrs")) code.get(OLD).op(Op.or64);
    if (name.startsWith("csrrc")) code.constant64(-1).op(Op.xor64).get(OLD).op(Op.and64);
    code.set(VALUE);
    if (plain === undefined) {
      code.get(VALUE).get(OLD).op(Op.xor64).op(Op.wrap64).with(Op.and, SUPERVISOR_STATUS).tee(LINE);
      code.with(Op.and, ~(STATUS_SIE | STATUS_SPIE | STATUS_SPP));
      code
        .loadWord(INTERRUPT_WAITING_WORD)
        .constant(0)
        .get(VALUE)
        .op(Op.wrap64)
        .with(Op.and, STATUS_SIE)
        .op(Op.select)
        .op(Op.or);
      out.declineIf();
      code
        .constant(0)
        .loadWord(STATUS)
        .get(LINE)
        .op(Op.xor)
        .store(STATUS * 4);
    } else {
      code.get(VALUE).op(Op.wrap64).with(Op.and, unwritableBitsOf(instruction.immediate));
      out.declineIf();
      code
        .constant(0)
        .get(VALUE)
        .store64(plain * 4);
    }
  }
  out.assign(() => code.get(OLD));
}

/** A branch leaves its condition on the stack, and `jalr` its target in ADDRESS. Going there is the caller's job. */
export function emit(out: Writer, instruction: Instruction): void {
  const { code } = out;
  const { name } = instruction;
  const width = instruction.width as AccessWidth;
  if (isOneOf(LOADS, name)) {
    out.locate("load", width);
    out.assign(() => code.get(HOST).load64(0, width, !name.endsWith("u")));
  } else if (isOneOf(STORES, name)) {
    out.second().set(VALUE);
    out.locate("store", width);
    code.get(HOST).get(VALUE).store64(0, width);
  } else if (isOneOf(BRANCHES, name)) {
    out.first();
    out.second().op(CONDITIONS[name]);
  } else if (name === "jal" || name === "jalr") {
    if (name === "jalr") {
      out.first();
      out.immediate().op(Op.add64).constant64(~1).op(Op.and64).set(ADDRESS);
    }
    out.assign(() => out.nextPc());
  } else if (name === "lui") {
    out.assign(() => out.immediate());
  } else if (name === "auipc") {
    out.assign(() => {
      out.pc();
      out.immediate().op(Op.add64);
    });
  } else if (isOneOf(ATOMIC_UPDATES, name)) {
    emitUpdate(out, name, width);
  } else if (isOneOf(CSR_OPERATIONS, name)) {
    emitCsr(out, instruction);
  } else if (name !== "fence" && name !== "fence.i") {
    emitArithmetic(out, name);
  }
}
