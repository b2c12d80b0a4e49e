import { type AddressRange, byStart, rangeAt } from "../address-range.js";
import { type AddressBytes, wrapAddress } from "../addresses.js";
import { MAX_NESTING } from "../limits.js";
import { ByteReader } from "../reader.js";
import type { DwarfSections } from "./sections.js";

/** How to find the value that a register had in the caller. Offsets count from the CFA. */
export type RegisterRule =
  | { readonly kind: "undefined" | "same-value" }
  | { readonly kind: "offset" | "value-offset"; readonly offset: number }
  | { readonly kind: "register"; readonly register: number }
  | { readonly kind: "expression" | "value-expression"; readonly expression: Uint8Array };

export type CfaRule =
  | { readonly kind: "register"; readonly register: number; readonly offset: number }
  | { readonly kind: "expression"; readonly expression: Uint8Array };

/** One row of the call-frame table. Registers go by their DWARF numbers. */
export interface UnwindRule {
  readonly cfa: CfaRule;
  readonly registers: ReadonlyMap<number, RegisterRule>;
  readonly returnAddressRegister: number;
}

/** A CIE: what the functions of one object file share. */
interface CommonInformation {
  readonly addressBytes: AddressBytes;
  readonly codeAlignment: number;
  readonly dataAlignment: number;
  readonly returnAddressRegister: number;
  readonly pointerEncoding: number;
  readonly hasAugmentationData: boolean;
  readonly instructions: Uint8Array;
}

/** An FDE: the rules of one function. */
interface FrameDescription extends AddressRange {
  readonly common: CommonInformation;
  readonly instructions: Uint8Array;
}

const CFA = {
  nop: 0x00,
  set_loc: 0x01,
  advance_loc1: 0x02,
  advance_loc2: 0x03,
  advance_loc4: 0x04,
  offset_extended: 0x05,
  restore_extended: 0x06,
  undefined: 0x07,
  same_value: 0x08,
  register: 0x09,
  remember_state: 0x0a,
  restore_state: 0x0b,
  def_cfa: 0x0c,
  def_cfa_register: 0x0d,
  def_cfa_offset: 0x0e,
  def_cfa_expression: 0x0f,
  expression: 0x10,
  offset_extended_sf: 0x11,
  def_cfa_sf: 0x12,
  def_cfa_offset_sf: 0x13,
  val_offset: 0x14,
  val_offset_sf: 0x15,
  val_expression: 0x16,
  GNU_args_size: 0x2e,
  advance_loc: 0x40,
  offset: 0x80,
  restore: 0xc0,
} as const;
/** The last three instructions above keep an operand in these bits. */
const PACKED_OPERAND = 0x3f;

const EH_PE = {
  absptr: 0x00,
  uleb128: 0x01,
  udata2: 0x02,
  udata4: 0x03,
  udata8: 0x04,
  sleb128: 0x09,
  sdata2: 0x0a,
  sdata4: 0x0b,
  sdata8: 0x0c,
  pcrel: 0x10,
} as const;
const EH_PE_FORMAT = 0x0f;
const EH_PE_BASE = 0x70;
const DEBUG_FRAME_CIE_ID = 0xffffffff;
const MAX_REGISTER = 255;

function readEncoded(reader: ByteReader, encoding: number, addressBytes: AddressBytes): number {
  switch (encoding & EH_PE_FORMAT) {
    case EH_PE.absptr:
      return reader.address(addressBytes);
    case EH_PE.udata8:
    case EH_PE.sdata8:
      return reader.address(8);
    case EH_PE.udata4:
      return reader.u32();
    case EH_PE.sdata4:
      return reader.s32();
    case EH_PE.udata2:
      return reader.u16();
    case EH_PE.sdata2:
      return reader.s16();
    case EH_PE.uleb128:
      return reader.uleb();
    case EH_PE.sleb128:
      return reader.sleb();
    default:
      throw reader.malformed("uses an unknown pointer encoding");
  }
}

function readCommonInformation(reader: ByteReader, addressBytes: AddressBytes): CommonInformation {
  reader.u32(); // CIE_id
  const version = reader.u8();
  const augmentation = reader.string();
  if (version >= 4 && reader.u16() !== addressBytes)
    throw reader.malformed("has segments or addresses of another size");
  const codeAlignment = reader.uleb();
  const dataAlignment = reader.sleb();
  const returnAddressRegister = version === 1 ? reader.u8() : reader.uleb();
  const hasAugmentationData = augmentation.startsWith("z");
  let pointerEncoding: number = EH_PE.absptr;
  if (hasAugmentationData) {
    const data = new ByteReader(reader.take(reader.uleb()), reader.label);
    for (const letter of augmentation) {
      if (letter === "R") pointerEncoding = data.u8();
      else if (letter === "P") readEncoded(data, data.u8(), addressBytes);
      else if (letter === "L") data.u8();
    }
  } else if (augmentation !== "") throw reader.malformed("has an unknown augmentation");
  const instructions = reader.take(reader.end - reader.position);
  return {
    addressBytes,
    codeAlignment,
    dataAlignment,
    returnAddressRegister,
    pointerEncoding,
    hasAugmentationData,
    instructions,
  };
}

/** The call-frame information of `.debug_frame` and `.eh_frame`. */
export class CallFrameTable {
  private readonly tables: FrameDescription[][];

  /** A linker puts the rules of discarded functions at address 0. `sizeAtZero` is that of the real one, if it is known. */
  constructor(
    private readonly sections: DwarfSections,
    sizeAtZero: () => number | undefined,
  ) {
    this.tables = [".debug_frame", ".eh_frame"].map((name) => {
      const descriptions: FrameDescription[] = [];
      sections.damage.attempt(() => this.readSection(name, descriptions), undefined);
      return descriptions.filter(({ start, end }) => start !== 0 || end === (sizeAtZero() ?? end)).sort(byStart);
    });
  }

  private readSection(name: string, descriptions: FrameDescription[]): void {
    const isEhFrame = name === ".eh_frame";
    const sectionAddress = this.sections.elf.sectionNamed(name)?.address ?? 0;
    const { addressBytes } = this.sections.elf;
    const commons = new Map<number, CommonInformation>();
    const section = this.sections.reader(name);
    while (!section.atEnd) {
      const reader = section.record();
      if (reader.atEnd) continue;
      const idPosition = reader.position;
      const id = reader.u32();
      if (id === (isEhFrame ? 0 : DEBUG_FRAME_CIE_ID)) continue;
      const commonOffset = isEhFrame ? idPosition - id : id;
      const common =
        commons.get(commonOffset) ??
        readCommonInformation(this.sections.reader(name, commonOffset).record(), addressBytes);
      commons.set(commonOffset, common);
      const encoding = common.pointerEncoding;
      const base = (encoding & EH_PE_BASE) === EH_PE.pcrel ? sectionAddress + reader.position : 0;
      const start = wrapAddress(base + readEncoded(reader, encoding, addressBytes), addressBytes);
      const end = start + readEncoded(reader, encoding, addressBytes);
      if (common.hasAugmentationData) reader.skip(reader.uleb());
      this.sections.charge();
      if (start < end)
        descriptions.push({ start, end, common, instructions: reader.take(reader.end - reader.position) });
    }
  }

  ruleAt(pc: number): UnwindRule | undefined {
    for (const table of this.tables) {
      const description = rangeAt(table, pc);
      if (description) return new RowBuilder(description).rowAt(pc);
    }
    return undefined;
  }
}

/** Runs call-frame instructions until they pass an address. */
class RowBuilder {
  private cfa: CfaRule | undefined;
  private registers = new Map<number, RegisterRule>();
  private initial = new Map<number, RegisterRule>();
  private readonly remembered: [CfaRule | undefined, Map<number, RegisterRule>][] = [];
  private location: number;

  constructor(private readonly description: FrameDescription) {
    this.location = description.start;
  }

  rowAt(pc: number): UnwindRule | undefined {
    const { common, instructions } = this.description;
    this.run(common.instructions, pc);
    this.initial = new Map(this.registers);
    this.run(instructions, pc);
    return (
      this.cfa && { cfa: this.cfa, registers: this.registers, returnAddressRegister: common.returnAddressRegister }
    );
  }

  private run(instructions: Uint8Array, pc: number): void {
    const reader = new ByteReader(instructions, "the call-frame information");
    while (!reader.atEnd && this.location <= pc) {
      const byte = reader.u8();
      const opcode = byte > PACKED_OPERAND ? byte & ~PACKED_OPERAND : byte;
      const packed = byte & PACKED_OPERAND;
      if (!this.advance(opcode, packed, reader) && !this.defineCfa(opcode, reader))
        this.defineRegister(opcode, packed, reader);
    }
  }

  private advance(opcode: number, packed: number, reader: ByteReader): boolean {
    const { codeAlignment, addressBytes } = this.description.common;
    if (opcode === CFA.advance_loc) this.location += packed * codeAlignment;
    else if (opcode === CFA.advance_loc1) this.location += reader.u8() * codeAlignment;
    else if (opcode === CFA.advance_loc2) this.location += reader.u16() * codeAlignment;
    else if (opcode === CFA.advance_loc4) this.location += reader.u32() * codeAlignment;
    else if (opcode === CFA.set_loc) this.location = reader.address(addressBytes);
    else if (opcode === CFA.GNU_args_size) reader.uleb();
    else return opcode === CFA.nop;
    return true;
  }

  private defineCfa(opcode: number, reader: ByteReader): boolean {
    const { dataAlignment } = this.description.common;
    const current = this.cfa?.kind === "register" ? this.cfa : { register: 0, offset: 0 };
    const define = (register: number, offset: number) => {
      this.cfa = { kind: "register", register, offset };
    };
    if (opcode === CFA.def_cfa) define(reader.uleb(), reader.uleb());
    else if (opcode === CFA.def_cfa_sf) define(reader.uleb(), reader.sleb() * dataAlignment);
    else if (opcode === CFA.def_cfa_register) define(reader.uleb(), current.offset);
    else if (opcode === CFA.def_cfa_offset) define(current.register, reader.uleb());
    else if (opcode === CFA.def_cfa_offset_sf) define(current.register, reader.sleb() * dataAlignment);
    else if (opcode === CFA.def_cfa_expression)
      this.cfa = { kind: "expression", expression: reader.take(reader.uleb()) };
    else if (opcode === CFA.remember_state) {
      if (this.remembered.length === MAX_NESTING) throw reader.malformed("remembers too many states");
      this.remembered.push([this.cfa, new Map(this.registers)]);
    } else if (opcode === CFA.restore_state) {
      const state = this.remembered.pop();
      if (!state) throw reader.malformed("restores a state that it never remembered");
      [this.cfa, this.registers] = state;
    } else return false;
    return true;
  }

  private defineRegister(opcode: number, packed: number, reader: ByteReader): void {
    const register = opcode > PACKED_OPERAND ? packed : reader.uleb();
    if (register > MAX_REGISTER) throw reader.malformed("names an unknown register");
    const isRestore = opcode === CFA.restore || opcode === CFA.restore_extended;
    const rule = isRestore ? this.initial.get(register) : this.readRule(opcode, reader);
    if (rule) this.registers.set(register, rule);
    else this.registers.delete(register);
  }

  private readRule(opcode: number, reader: ByteReader): RegisterRule {
    const { dataAlignment } = this.description.common;
    switch (opcode) {
      case CFA.offset:
      case CFA.offset_extended:
        return { kind: "offset", offset: reader.uleb() * dataAlignment };
      case CFA.offset_extended_sf:
        return { kind: "offset", offset: reader.sleb() * dataAlignment };
      case CFA.val_offset:
        return { kind: "value-offset", offset: reader.uleb() * dataAlignment };
      case CFA.val_offset_sf:
        return { kind: "value-offset", offset: reader.sleb() * dataAlignment };
      case CFA.undefined:
        return { kind: "undefined" };
      case CFA.same_value:
        return { kind: "same-value" };
      case CFA.register:
        return { kind: "register", register: reader.uleb() };
      case CFA.expression:
        return { kind: "expression", expression: reader.take(reader.uleb()) };
      case CFA.val_expression:
        return { kind: "value-expression", expression: reader.take(reader.uleb()) };
      default:
        throw reader.malformed(`holds the unknown instruction 0x${opcode.toString(16)}`);
    }
  }
}
