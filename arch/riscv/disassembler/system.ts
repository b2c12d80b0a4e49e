/** Fences, and the instructions for control and status registers, as text. */
import { hex } from "../../../base/numbers.js";
import type { Instruction } from "../../../emulator/riscv/cpu/instruction.js";
import { GENERAL_REGISTERS } from "../../../emulator/riscv/cpu/registers.js";
import { csrName } from "./csr-names.js";

/** A write to a register that is read-only, which assemblers use for an instruction that has to trap. */
const UNIMPLEMENTED = 0xc0001073;
const COUNTERS = ["cycle", "time", "instret"];
/** What the aliases that read and swap the registers of floating point end in. */
const FLOAT_ALIASES: Partial<Record<string, string>> = { fflags: "flags", frm: "rm", fcsr: "csr" };
const FULL_FENCE = 0x0ff0000f;
const TOTAL_STORE_ORDER_FENCE = 0x8330000f;
const INSTRUCTION_FENCE = 0x100f;
/** The fields of a fence that have to be zero: its mode, and two registers. */
const FENCE_RESERVED = 0xf00f8f80;

export function csrText({ encoding, name, rd, rs1, immediate }: Instruction): string {
  if (encoding === UNIMPLEMENTED) return "unimp";
  const csr = csrName(immediate) ?? hex(immediate);
  const isImmediate = name.endsWith("i");
  const operation = name[4];
  const [to, from] = [GENERAL_REGISTERS[rd], isImmediate ? String(rs1) : GENERAL_REGISTERS[rs1]];
  const float = FLOAT_ALIASES[csr];
  if (name === "csrrs" && rs1 === 0) {
    if (float) return `fr${float} ${to}`;
    return COUNTERS.includes(csr) ? `rd${csr} ${to}` : `csrr ${to},${csr}`;
  }
  if (float && name === "csrrw") return `fs${float} ${rd === 0 ? "" : `${to},`}${from}`;
  if (float && name === "csrrwi" && csr !== "fcsr") return `fs${float}i ${to},${from}`;
  return rd === 0 ? `csr${operation} ${csr},${from}` : `csrr${operation} ${to},${csr},${from}`;
}

export function fenceText({ encoding, name }: Instruction): string | undefined {
  if (name === "fence.i") return encoding === INSTRUCTION_FENCE ? name : undefined;
  if (encoding === FULL_FENCE) return name;
  if (encoding === TOTAL_STORE_ORDER_FENCE) return "fence.tso";
  if (encoding & FENCE_RESERVED) return undefined;
  const set = (shift: number): string =>
    [..."iorw"].filter((_, index) => (encoding >> (shift + 3 - index)) & 1).join("") || "unknown";
  return `fence ${set(24)},${set(20)}`;
}
