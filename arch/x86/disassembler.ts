import type * as Iced from "iced-x86";
import { loadIced } from "./iced.cjs";

export interface Disassembly {
  length: number;
  text: string;
}

let loaded: { iced: ReturnType<typeof loadIced>; formatter: Iced.Formatter } | undefined;

function loadDisassembler(): NonNullable<typeof loaded> {
  if (!loaded) {
    const iced = loadIced();
    const formatter = new iced.Formatter(iced.FormatterSyntax.Gas);
    formatter.uppercaseHex = false;
    formatter.branchLeadingZeros = false;
    formatter.smallHexNumbersInDecimal = false;
    loaded = { iced, formatter };
  }
  return loaded;
}

/** The instruction at the start of `bytes`, in the AT&T syntax that gdb and objdump print. */
export function disassemble(bytes: Uint8Array, address: number, bits = 32): Disassembly {
  const { iced, formatter } = loadDisassembler();
  const decoder = new iced.Decoder(bits, bytes, iced.DecoderOptions.None);
  decoder.ip = BigInt(address);
  const instruction = decoder.decode();
  const result = instruction.isInvalid
    ? { length: 1, text: "(bad)" }
    : { length: instruction.length, text: formatter.format(instruction) };
  instruction.free();
  decoder.free();
  return result;
}
