/** Frames as the expression evaluator sees them. */
import type { Register } from "../arch/registers.js";
import { type DebugImage, type FrameTarget, wordOfAddress } from "../debuginfo/index.js";
import type { Inspector } from "../emulator/core/inspector.js";
import type { Frame } from "./backtrace.js";
import type { Scope } from "./expressions/index.js";
import { readFor } from "./roots.js";
import type { Trace } from "./trace.js";

/** What a trap changes, so that the CPU's present values say nothing about the code that it interrupted. */
const CHANGED_BY_TRAP: readonly Register["role"][] = ["status", "segment"];

/** The frame's own image comes first. Kernel frames also see the running program, and user frames the kernel. */
function imagesFor({ symbols }: Trace, frames: readonly Frame[], index: number): DebugImage[] {
  const images = [frames[index].image, symbols.kernel, frames.find(({ mode }) => mode === "user")?.image];
  return [...new Set(images)].flatMap((image) => (image ? [image.debug] : []));
}

export function frameScope(trace: Trace, view: Inspector, frames: readonly Frame[], index: number): Scope {
  const frame = frames[index];
  const { arch } = trace;
  const readMemory: Scope["readMemory"] = (address, length) => {
    // Before paging is on, and under a broken table, the kernel's own variables are still where they were loaded.
    const loaded = (): number | undefined => trace.kernel.loadAddress(address);
    const bytes =
      frame.root === undefined
        ? readFor(trace, view, frame.mode, address, length)
        : (view.read(address, length, frame.root) ?? readFor(trace, view, "kernel", address, length));
    const physical = bytes || view.root !== undefined ? undefined : loaded();
    return physical === undefined ? bytes : view.readPhysical(physical, length);
  };
  const targetOf = ({ registers, cfa }: Frame): FrameTarget => ({
    register: (number) => registers.get(number),
    readMemory,
    cfa: () => cfa,
  });
  return {
    arch,
    images: imagesFor(trace, frames, index),
    pc: frame.image && frame.lookupPc,
    inlineDepth: frame.inlineDepth,
    unaliased: (address) => trace.symbols.kernel?.unaliased(address) ?? address,
    readMemory,
    cfa: () => (frame.tailCalled ? undefined : frame.cfa),
    register(name) {
      const { role, dwarf } = arch.registers.all.find((register) => register.name === name) ?? {};
      if (role === "general" && dwarf !== undefined) return frame.registers.get(dwarf);
      if (role === "pc" && frame.registers !== frames[0].registers)
        return wordOfAddress(frame.pc, arch.elf.addressBytes);
      if (role && CHANGED_BY_TRAP.includes(role) && frames.slice(0, index + 1).some(({ trap }) => trap))
        return undefined;
      return view.register(name);
    },
    segmentBase: (name) => arch.registers.based?.baseOf(view, name),
    entryValue(name) {
      const real = frames.findIndex(({ inlined }, at) => at >= index && !inlined);
      const caller = frames[real + 1];
      const number = arch.registers.general.indexOf(name);
      if (!caller || caller.trap || number < 0) return undefined;
      return frame.image?.debug.entryValue(number, frame.lookupPc, caller.pc, targetOf(caller));
    },
  };
}
