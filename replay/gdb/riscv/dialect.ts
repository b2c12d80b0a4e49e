/** RV64's registers as gdb sees them. One list makes both the target description and the `g` packet. */

import type { Register } from "../../../arch/registers.js";
import { asRiscvView } from "../../../arch/riscv/concrete.js";
import { registers } from "../../../arch/riscv/registers.js";
import { bytesOfInteger } from "../../../debuginfo/index.js";
import type { Inspector } from "../../../emulator/core/inspector.js";
import type { Dialect, Layout } from "../dialect.js";
import { hexOf } from "../packets.js";
import { trampolineSymbols } from "./trampoline-symbols.js";

const REGISTER_BYTES = 8;
/** gdb's own, for the mode that the hart is in. */
const PRIVILEGE = "priv";
/**
 * The machine has no floating point, so these read as unavailable. Without them gdb refuses a file whose header claims
 * them, as those of most kernels do.
 */
const FLOAT_REGISTERS = Array.from({ length: 32 }, (_, number) => `f${number}`);
const FLOAT_STATUS = "fcsr";

const isCore = ({ role }: Register): boolean => role === "general" || role === "pc";

function describe({ name, dwarf, role, pointsTo }: Pick<Register, "name"> & Partial<Register>): string {
  const isOfStack = dwarf === registers.stackPointer || dwarf === registers.framePointer;
  const pointer = role === "pc" ? "code" : isOfStack ? "data" : pointsTo;
  return `<reg name="${name}" bitsize="64" type="${pointer ? `${pointer}_ptr` : "int"}"/>`;
}

function encodeRegisters(view: Inspector, layout: Layout): string[] {
  const values = registers.all
    .filter((one) => layout === "described" || isCore(one))
    .map(({ name }) => view.register(name));
  if (layout === "described") values.push(BigInt(asRiscvView(view).privilege));
  return values.map((value) => hexOf(bytesOfInteger(value ?? 0n, REGISTER_BYTES)));
}

export const RISCV64_DIALECT: Dialect = {
  program: "gdb-multiarch",
  get description() {
    return [
      '<?xml version="1.0"?><!DOCTYPE target SYSTEM "gdb-target.dtd"><target version="1.0">',
      "<architecture>riscv:rv64</architecture><osabi>none</osabi>",
      '<feature name="org.gnu.gdb.riscv.cpu">',
      ...registers.all.filter(isCore).map(describe),
      '</feature><feature name="org.gnu.gdb.riscv.csr">',
      ...registers.all.filter((one) => !isCore(one)).map(describe),
      '</feature><feature name="org.gnu.gdb.riscv.virtual">',
      describe({ name: PRIVILEGE }),
      '</feature><feature name="org.gnu.gdb.riscv.fpu">',
      ...FLOAT_REGISTERS.map((name) => `<reg name="${name}" bitsize="64" type="ieee_double"/>`),
      describe({ name: FLOAT_STATUS }),
      "</feature></target>",
    ].join("\n");
  },
  encodeRegisters,
  encodeRegister(view, layout, number) {
    const known = encodeRegisters(view, layout);
    return known[number] ?? (number <= known.length + FLOAT_REGISTERS.length ? "xx".repeat(REGISTER_BYTES) : undefined);
  },
  aliasSymbols: trampolineSymbols,
};
