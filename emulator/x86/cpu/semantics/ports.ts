import type { u16, Width } from "../../../core/types.js";
import type { Cpu } from "../cpu.js";
import { generalProtection } from "../fault.js";
import type { Execute, Operand } from "../instruction.js";
import { AS_SUPERVISOR } from "../mmu.js";
import { SEGMENT_ATTRIBUTES, SEGMENT_BASE, SEGMENT_LIMIT, TR } from "../registers.js";
import { TYPE_32_BIT } from "../segments.js";
import { hasIoPrivilege } from "../traps.js";

const TSS_IO_MAP_BASE = 102;

function bitmapAllows(cpu: Cpu, port: u16, width: Width): boolean {
  const { words, mmu } = cpu;
  const base = words[SEGMENT_BASE + TR];
  const limit = words[SEGMENT_LIMIT + TR] >>> 0;
  if (((words[SEGMENT_ATTRIBUTES + TR] >> 8) & TYPE_32_BIT) === 0 || TSS_IO_MAP_BASE + 1 > limit) return false;
  const offset = mmu.read((base + TSS_IO_MAP_BASE) | 0, 2, AS_SUPERVISOR) + (port >> 3);
  if (offset + 1 > limit) return false;
  return ((mmu.read((base + offset) | 0, 2, AS_SUPERVISOR) >> (port & 7)) & ((1 << width) - 1)) === 0;
}

/** The port that an operand names. Throws the fault if the program may not use it. */
export function checkPort(cpu: Cpu, operand: Operand, width: Width): u16 {
  const port = cpu.read(operand);
  if ((hasIoPrivilege(cpu.words) && !cpu.virtual8086) || bitmapAllows(cpu, port, width)) return port;
  throw generalProtection(0, `port 0x${port.toString(16)} needs I/O privilege`);
}

export const ports = {
  in: (cpu, { a, b }) => cpu.write(a, cpu.host.readPort(checkPort(cpu, b, a.width), a.width)),
  out: (cpu, { a, b }) => cpu.host.writePort(checkPort(cpu, a, b.width), b.width, cpu.read(b)),
} satisfies Record<string, Execute>;
