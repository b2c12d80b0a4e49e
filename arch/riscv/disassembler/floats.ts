/** The F and D extensions as text. The machine lacks them, but has to say which one a guest used. */
import { GENERAL_REGISTERS, SP } from "../../../emulator/riscv/cpu/registers.js";

const FLOAT_REGISTERS =
  "ft0 ft1 ft2 ft3 ft4 ft5 ft6 ft7 fs0 fs1 fa0 fa1 fa2 fa3 fa4 fa5 fa6 fa7 fs2 fs3 fs4 fs5 fs6 fs7 fs8 fs9 fs10 fs11 ft8 ft9 ft10 ft11";
const LOAD = 0x07;
const STORE = 0x27;
const FUSED: Partial<Record<number, string>> = { 67: "fmadd", 71: "fmsub", 75: "fnmsub", 79: "fnmadd" };
const FORMATS = ["s", "d"];
const INTEGERS = ["w", "wu", "l", "lu"];
/** The last is that of `frm`, which goes without saying. */
const ROUNDINGS = [",rne", ",rtz", ",rdn", ",rup", ",rmm", ",unknown", ",unknown", ""];

/** By funct5. */
const Group = {
  divide: 3,
  sign: 4,
  extreme: 5,
  betweenFormats: 8,
  root: 11,
  compare: 20,
  toInteger: 24,
  fromInteger: 26,
  bitsOut: 28,
  bitsIn: 30,
};

function float(number: number): string {
  return FLOAT_REGISTERS.split(" ")[number];
}

function compressedText(bits: number): string {
  const field = (high: number, low: number, to = 0): number => ((bits >> low) & ((2 << (high - low)) - 1)) << to;
  const isStore = field(15, 15) === 1;
  const name = isStore ? "fsd" : "fld";
  if (field(1, 0) === 0)
    return `${name} ${float(field(4, 2) + 8)},${field(12, 10, 3) | field(6, 5, 6)}(${GENERAL_REGISTERS[field(9, 7) + 8]})`;
  const offset = isStore ? field(12, 10, 3) | field(9, 7, 6) : field(12, 12, 5) | field(6, 5, 3) | field(4, 2, 6);
  return `${name} ${float(isStore ? field(6, 2) : field(11, 7))},${offset}(${GENERAL_REGISTERS[SP]})`;
}

/** For an encoding that decodes as `float`. Undefined if neither extension has it. */
export function floatText(bits: number): string | undefined {
  if ((bits & 3) !== 3) return compressedText(bits);
  const [opcode, funct3, funct5] = [bits & 0x7f, (bits >> 12) & 7, bits >>> 27];
  const [rd, rs1, rs2] = [7, 15, 20].map((shift) => (bits >> shift) & 31);
  const [to, a, b] = [rd, rs1, rs2].map(float);
  const [toInteger, fromInteger] = [GENERAL_REGISTERS[rd], GENERAL_REGISTERS[rs1]];
  const width = funct3 === 2 ? "w" : "d";
  if (opcode === LOAD) return `fl${width} ${to},${bits >> 20}(${fromInteger})`;
  if (opcode === STORE) return `fs${width} ${b},${((bits >> 20) & ~31) | rd}(${fromInteger})`;

  const format = FORMATS[(bits >> 25) & 3];
  const rounding = ROUNDINGS[funct3];
  const named = (name: string | undefined, operands: string): string | undefined =>
    name && `${name}.${format} ${operands}`;
  /** A conversion that cannot lose anything has to leave the rounding mode 0. */
  const converted = (text: string, isExact: boolean): string | undefined =>
    isExact ? (funct3 === 0 ? text : undefined) : text + rounding;
  const raw = format === "s" ? "w" : "d";
  if (!format) return undefined;
  if (FUSED[opcode]) return named(FUSED[opcode], `${to},${a},${b},${float(funct5)}${rounding}`);
  if (funct5 <= Group.divide) return named(["fadd", "fsub", "fmul", "fdiv"][funct5], `${to},${a},${b}${rounding}`);
  switch (funct5) {
    case Group.sign:
      if (rs1 === rs2) return named(["fmv", "fneg", "fabs"][funct3], `${to},${a}`);
      return named(["fsgnj", "fsgnjn", "fsgnjx"][funct3], `${to},${a},${b}`);
    case Group.extreme:
      return named(["fmin", "fmax"][funct3], `${to},${a},${b}`);
    case Group.betweenFormats:
      if (!FORMATS[rs2] || FORMATS[rs2] === format) return undefined;
      return converted(`fcvt.${format}.${FORMATS[rs2]} ${to},${a}`, format === "d");
    case Group.root:
      return rs2 === 0 ? named("fsqrt", `${to},${a}${rounding}`) : undefined;
    case Group.compare:
      return named(["fle", "flt", "feq"][funct3], `${toInteger},${a},${b}`);
    case Group.toInteger:
      return INTEGERS[rs2] && named(`fcvt.${INTEGERS[rs2]}`, `${toInteger},${a}${rounding}`);
    case Group.fromInteger:
      if (!INTEGERS[rs2]) return undefined;
      return converted(`fcvt.${format}.${INTEGERS[rs2]} ${to},${fromInteger}`, format === "d" && rs2 < 2);
    case Group.bitsOut:
      if (rs2 !== 0 || funct3 > 1) return undefined;
      return `${funct3 === 0 ? `fmv.x.${raw}` : `fclass.${format}`} ${toInteger},${a}`;
    case Group.bitsIn:
      return rs2 === 0 && funct3 === 0 ? `fmv.${raw}.x ${to},${fromInteger}` : undefined;
    default:
      return undefined;
  }
}
