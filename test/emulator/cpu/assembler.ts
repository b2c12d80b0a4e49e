/**
 * Enough of an Intel-syntax assembler to write test kernels with Node alone. A statement ends at a newline or `;`, and
 * `#` starts a comment. It reads the table under test, but QEMU runs the same bytes, so a wrong row still shows.
 */
import { INSTRUCTION_TABLE } from "../../../emulator/x86/cpu/table.js";
import { X87_FORMS } from "../../../emulator/x86/cpu/x87/forms.js";

const REGISTERS = {
  1: "al cl dl bl ah ch dh bh".split(" "),
  2: "ax cx dx bx sp bp si di".split(" "),
  4: "eax ecx edx ebx esp ebp esi edi".split(" "),
};
const SEGMENTS = "es cs ss ds fs gs".split(" ");
export const SEGMENT_PREFIXES = [0x26, 0x2e, 0x36, 0x3e, 0x64, 0x65];
const PREFIXES = { rep: 0xf3, repne: 0xf2, lock: 0xf0, o16: 0x66, a16: 0x67 };
const CONDITIONS = "o no b ae e ne be a s ns p np l ge le g".split(" ");
const WIDTHS = { byte: 1, word: 2, dword: 4, b: 1, w: 2, d: 4 };
const OPERATIONS = {
  mov: ["mov", "movSegment", "readControl", "writeControl", "readDebug", "writeDebug"],
  movzx: ["mov"],
  pop: ["pop", "popSegment"],
  imul: ["imul", "imulTruncated"],
  jmpf: ["jmpFar"],
  callf: ["callFar"],
  retf: ["retFar"],
};
const [ESP, EBP] = [4, 5];

export function littleEndian(value, width) {
  return Array.from({ length: width }, (_, index) => (value >>> (index * 8)) & 0xff);
}

export function opcodeBytes(opcode) {
  return opcode > 0xff ? [opcode >> 8, opcode & 0xff] : [opcode];
}

function parseOperand(text, evaluate) {
  for (const width of [1, 2, 4]) {
    if (REGISTERS[width].includes(text)) return { kind: "register", width, number: REGISTERS[width].indexOf(text) };
  }
  if (SEGMENTS.includes(text)) return { kind: "S", number: SEGMENTS.indexOf(text) };
  if (/^[cd]r\d$/.test(text)) return { kind: text[0].toUpperCase(), number: Number(text[2]) };
  const memory = /^(byte|word|dword)? *\[(?:(.s):)?(.*)\]$/.exec(text);
  if (!memory) return { kind: "immediate", value: evaluate(text) };
  const operand = { kind: "memory", width: WIDTHS[memory[1]], segment: memory[2], base: -1, index: ESP, scale: 0 };
  const rest = memory[3].replace(/\b(e(?:[a-d]x|[sb]p|[sd]i))\b(?:\*(\d))?/g, (_, name, scale) => {
    const number = REGISTERS[4].indexOf(name);
    Object.assign(operand, scale ? { index: number, scale: Math.log2(scale) } : { base: number });
    return "0";
  });
  return { ...operand, value: evaluate(rest) };
}

/** Always with a SIB byte and a full displacement, so that a length never depends on a label's value. */
function modrmBytes(reg, operand) {
  if (operand.kind === "register") return [0xc0 | (reg << 3) | operand.number];
  const { base, index, scale, value } = operand;
  const sib = (scale << 6) | (index << 3) | (base < 0 ? EBP : base);
  return [(base < 0 ? 0 : 0x80) | (reg << 3) | ESP, sib, ...littleEndian(value, 4)];
}

/** The bytes from the opcode on, or undefined if the row does not fit the operands. */
function encodeRow(row, operands, size, address) {
  if (operands.length !== row.operands.length) return undefined;
  let reg = row.extension;
  let rm: unknown;
  const tail = [];
  for (const [position, code] of row.operands.entries()) {
    const operand = operands[position];
    const { kind, number, value } = operand;
    const width = code === "Ex" && kind === "memory" ? 2 : (WIDTHS[code[1]] ?? size);
    const isRegister = kind === "register" && operand.width === width;
    if (SEGMENTS.includes(code.toLowerCase())) {
      if (kind !== "S" || SEGMENTS[number] !== code.toLowerCase()) return undefined;
    } else if (["AL", "CL", "DX", "eAX"].includes(code)) {
      const name = code === "eAX" ? REGISTERS[size][0] : code.toLowerCase();
      if (kind !== "register" || REGISTERS[operand.width][number] !== name) return undefined;
    } else if (/^[EM]/.test(code) && kind === "memory" && (operand.width ?? width) === width) rm = operand;
    else if (/^[ER]/.test(code) && isRegister) rm = operand;
    else if (code[0] === "G" ? isRegister : code[0] === kind) reg = number;
    else if (code[0] === "Z" && isRegister && (row.opcode & 7) === number) continue;
    else if (/^I[bwv]/.test(code) && kind === "immediate") tail.push(...littleEndian(value, width));
    else if (kind === "immediate" && (code === "Jv" || (code === "Jb" && !["jcc", "jmp"].includes(row.name)))) {
      tail.push(...littleEndian(value - address - opcodeBytes(row.opcode).length - width, width));
    } else return undefined;
  }
  return [...opcodeBytes(row.opcode), ...(rm ? modrmBytes(reg ?? 0, rm) : []), ...tail];
}

function encode(mnemonic, operands, codeSize, address) {
  const sizePrefix = (size) => (size === codeSize ? [] : [0x66]);
  const string = /^(movs|cmps|stos|lods|scas|ins|outs)([bwd])$/.exec(mnemonic);
  if (string) {
    const { opcode } = INSTRUCTION_TABLE.find(({ name }) => name === string[1]);
    return string[2] === "b" ? [opcode] : [...sizePrefix(WIDTHS[string[2]]), opcode + 1];
  }
  // An x87 mnemonic is its first form: in memory that is the 32-bit one, and ST(i) is written as the number i.
  const inMemory = operands[0]?.kind === "memory";
  const form = X87_FORMS.find(({ name, modrm }) => name === mnemonic && modrm < 0xc0 === inMemory);
  if (form && inMemory) return [form.opcode, ...modrmBytes(form.modrm >> 3, operands[0])];
  if (form) return [form.opcode, form.modrm + (operands[0]?.value ?? 0)];

  const [, family, suffix] = /^(j|set|cmov)(.*)$/.exec(mnemonic) ?? [];
  const condition = CONDITIONS.indexOf(suffix);
  const names = condition >= 0 ? [`${family}cc`] : (OPERATIONS[mnemonic] ?? [mnemonic]);
  for (const size of [codeSize, 6 - codeSize]) {
    for (const row of INSTRUCTION_TABLE) {
      if (!names.includes(row.name) || (condition >= 0 && (row.opcode & 15) !== condition)) continue;
      if ((mnemonic === "movzx") !== (row.name === "mov" && row.opcode > 0xff)) continue;
      const bytes = encodeRow(row, operands, size, address);
      if (bytes) return [...sizePrefix(size), ...bytes];
    }
  }
  throw new Error(`no encoding for ${mnemonic} ${JSON.stringify(operands)}`);
}

/** Besides instructions: `label:`, `db`, `dw`, `dd`, `bits 16|32` and `align N`. Expressions are sums of products. */
export function assemble(source, origin, constants = {}) {
  const symbols = { ...constants };
  const statements = source.replace(/#.*/g, "").split(/[\n;]/);
  let bytes = [];
  for (const isLastPass of [false, true]) {
    bytes = [];
    let codeSize = 4;
    const factor = (text) => {
      const value = /^\d/.test(text) ? Number(text) : symbols[text];
      if (value === undefined && isLastPass) throw new Error(`unknown symbol "${text}"`);
      return value ?? 0;
    };
    const evaluate = (text) => {
      let sum = 0;
      for (const [, sign, term] of text.replaceAll(" ", "").matchAll(/([+-]?)([^+-]+)/g)) {
        sum += term.split("*").reduce((product, part) => product * factor(part), sign === "-" ? -1 : 1);
      }
      return sum;
    };
    for (const statement of statements) {
      const words = statement.trim().split(/ +/);
      while (words[0]?.endsWith(":")) symbols[words.shift().slice(0, -1)] = origin + bytes.length;
      while (words[0] in PREFIXES) bytes.push(PREFIXES[words.shift()]);
      const mnemonic = words.shift();
      if (!mnemonic) continue;
      const texts = words.length > 0 ? words.join(" ").split(/, */) : [];
      const operands = texts.map((text) => parseOperand(text, evaluate));
      const memory = operands.find(({ kind }) => kind === "memory");
      if (memory?.segment) bytes.push(SEGMENT_PREFIXES[SEGMENTS.indexOf(memory.segment)]);
      if (memory && codeSize === 2) bytes.push(PREFIXES.a16);
      if (mnemonic === "bits") codeSize = operands[0].value / 8;
      else if (mnemonic === "align") while ((origin + bytes.length) % operands[0].value) bytes.push(0x90);
      else if (/^d[bwd]$/.test(mnemonic)) {
        bytes.push(...operands.flatMap(({ value }) => littleEndian(value, WIDTHS[mnemonic[1]])));
      } else bytes.push(...encode(mnemonic, operands, codeSize, origin + bytes.length));
    }
  }
  return { bytes, symbols };
}
