/** Transfers of control that load CS: far jumps, calls and returns, and the gates that interrupts share with calls. */

import type { i32, u16, Width } from "../../core/types.js";
import type { Cpu } from "./cpu.js";
import { Fault, GENERAL_PROTECTION, generalProtection, INVALID_TSS, STACK_FAULT } from "./fault.js";
import { writeEflags } from "./flags.js";
import { AS_SUPERVISOR } from "./mmu.js";
import {
  CPL,
  CS,
  DS,
  EIP,
  ES,
  ESP,
  FS,
  GS,
  LOADABLE_FLAGS,
  SEGMENT_ACCESSED,
  SEGMENT_ATTRIBUTES,
  SEGMENT_BASE,
  SEGMENT_LIMIT,
  SEGMENT_PRESENT,
  SELECTOR,
  SS,
  SYSTEM_FLAGS,
  TR,
  USER_RING,
  VM,
} from "./registers.js";
import {
  type Descriptor,
  dropPrivilegedSegments,
  enterCode,
  RPL_MASK,
  requireDescriptor,
  requirePresent,
  selectorFault,
  setRealSegment,
  setSegment,
  setVirtual8086Segment,
  stackDescriptor,
  TYPE_32_BIT,
  TYPE_CALL_GATE,
  TYPE_TASK_GATE,
  TYPE_TSS,
} from "./segments.js";
import { switchTask } from "./tasks.js";

const GATE_PARAMETER_COUNT = 31;
/** In the order in which they lie above ESP in the frame of an interrupt from virtual-8086 mode. */
const VIRTUAL_8086_SEGMENTS = [SS, ES, DS, FS, GS];
const STACK_WORDS = [ESP, CPL, SELECTOR + SS, SEGMENT_BASE + SS, SEGMENT_LIMIT + SS, SEGMENT_ATTRIBUTES + SS];

function checkTarget(cpu: Cpu, selector: u16, code: Descriptor, offset: i32): void {
  requirePresent(code, selector);
  if (offset >>> 0 > code.limit >>> 0) throw generalProtection(0, "the target is beyond its code segment's limit");
  code.setInTable(cpu, SEGMENT_ACCESSED);
}

/** The code segment behind a gate, checked. */
function gateTarget(cpu: Cpu, gate: Descriptor): Descriptor {
  const code = requireDescriptor(cpu, gate.gateSelector);
  if (!code.isCode || code.dpl > cpu.words[CPL]) {
    throw selectorFault(GENERAL_PROTECTION, gate.gateSelector, "in the gate is not a code segment that may be entered");
  }
  requirePresent(code, gate.gateSelector);
  return code;
}

/** Switches to the stack that the TSS holds for `ring` and pushes `values`. A fault leaves the old stack in place. */
function pushOnInnerStack(cpu: Cpu, ring: number, values: i32[], size: Width): void {
  const { words, mmu } = cpu;
  const width = (words[SEGMENT_ATTRIBUTES + TR] >> 8) & TYPE_32_BIT ? 4 : 2;
  const offset = width * (1 + 2 * ring);
  if (
    (words[SEGMENT_ATTRIBUTES + TR] & SEGMENT_PRESENT) === 0 ||
    offset + width + 1 > words[SEGMENT_LIMIT + TR] >>> 0
  ) {
    throw selectorFault(INVALID_TSS, words[SELECTOR + TR], `in TR is not a TSS with a stack for ring ${ring}`);
  }
  const pointer = mmu.read((words[SEGMENT_BASE + TR] + offset) | 0, width, AS_SUPERVISOR);
  const selector = mmu.read((words[SEGMENT_BASE + TR] + offset + width) | 0, 2, AS_SUPERVISOR);
  const stack = stackDescriptor(cpu, selector, ring, INVALID_TSS);
  const outer = STACK_WORDS.map((word) => words[word]);
  setSegment(words, SS, selector, stack);
  words[CPL] = ring;
  cpu.refreshMode();
  cpu.setBits(ESP, cpu.stackMask, pointer);
  try {
    for (const value of values) cpu.push(value, size);
  } catch (error) {
    for (const [index, word] of STACK_WORDS.entries()) words[word] = outer[index];
    cpu.refreshMode();
    const overflowed = error instanceof Fault && error.vector === STACK_FAULT;
    throw overflowed ? selectorFault(STACK_FAULT, selector, "names a stack with no room") : error;
  }
}

/** Enters a call, interrupt or trap gate and pushes `frame`, on an inner stack if the privilege level rises. */
export function enterGate(cpu: Cpu, gate: Descriptor, frame: i32[], parameterCount: number): void {
  const { words } = cpu;
  const size = gate.gateSize;
  const code = gateTarget(cpu, gate);
  const ring = code.isConforming ? words[CPL] : code.dpl;
  checkTarget(cpu, gate.gateSelector, code, gate.gateOffset);
  if (ring < words[CPL]) {
    const values = [words[SELECTOR + SS], words[ESP]];
    for (let index = parameterCount - 1; index >= 0; index--) {
      values.push(cpu.load(SS, (words[ESP] + index * size) & cpu.stackMask, size));
    }
    pushOnInnerStack(cpu, ring, values.concat(frame), size);
  } else {
    for (const value of frame) cpu.push(value, size);
  }
  enterCode(cpu, gate.gateSelector, code, ring);
  words[EIP] = gate.gateOffset;
}

/** Enters an interrupt or trap gate from virtual-8086 mode. The data segments go on the stack too, and become null. */
export function leaveVirtual8086(cpu: Cpu, gate: Descriptor, frame: i32[]): void {
  const { words } = cpu;
  const code = gateTarget(cpu, gate);
  if (code.isConforming || code.dpl !== 0) {
    throw selectorFault(GENERAL_PROTECTION, gate.gateSelector, "is not ring-0 code, as virtual-8086 mode needs");
  }
  checkTarget(cpu, gate.gateSelector, code, gate.gateOffset);
  const selectors = VIRTUAL_8086_SEGMENTS.map((segment) => words[SELECTOR + segment]).reverse();
  pushOnInnerStack(cpu, 0, [...selectors, words[ESP], ...frame], gate.gateSize);
  for (const segment of VIRTUAL_8086_SEGMENTS) if (segment !== SS) setSegment(words, segment, 0, undefined);
  words[SYSTEM_FLAGS] &= ~VM;
  enterCode(cpu, gate.gateSelector, code, 0);
  words[EIP] = gate.gateOffset;
}

/** The rest of an `iret` in ring 0 that has popped flags with VM set. */
export function returnToVirtual8086(cpu: Cpu, selector: u16, offset: i32, flags: i32): void {
  const { words } = cpu;
  const pointer = cpu.pop(4);
  const selectors = VIRTUAL_8086_SEGMENTS.map(() => cpu.pop(4) & 0xffff);
  for (const [index, segment] of VIRTUAL_8086_SEGMENTS.entries())
    setVirtual8086Segment(words, segment, selectors[index]);
  setVirtual8086Segment(words, CS, selector);
  writeEflags(words, LOADABLE_FLAGS, flags);
  words[ESP] = pointer;
  words[EIP] = offset & 0xffff;
  words[CPL] = USER_RING;
  cpu.refreshMode();
}

function transferThroughGate(cpu: Cpu, selector: u16, gate: Descriptor, frame: i32[]): void {
  const ring = cpu.words[CPL];
  const type = gate.systemType;
  const isTask = type === TYPE_TASK_GATE || (type & ~TYPE_32_BIT) === TYPE_TSS;
  if ((!isTask && (type & ~TYPE_32_BIT) !== TYPE_CALL_GATE) || gate.dpl < Math.max(ring, selector & RPL_MASK)) {
    throw selectorFault(GENERAL_PROTECTION, selector, "is not a code segment or gate that may be entered");
  }
  requirePresent(gate, selector);
  if (isTask) {
    switchTask(cpu, type === TYPE_TASK_GATE ? gate.gateSelector : selector, frame.length === 0 ? "jump" : "call");
    return;
  }
  if (frame.length === 0) {
    const code = gateTarget(cpu, gate);
    if (!code.isConforming && code.dpl !== ring) {
      throw selectorFault(GENERAL_PROTECTION, gate.gateSelector, "is more privileged, and a jump cannot change rings");
    }
  }
  enterGate(cpu, gate, frame, gate.high & GATE_PARAMETER_COUNT);
}

function enterRealCode(cpu: Cpu, selector: u16, offset: i32): void {
  cpu.checkCodeLimit(offset, 1);
  setRealSegment(cpu.words, CS, selector);
  cpu.words[EIP] = offset;
}

export function transferFar(cpu: Cpu, selector: u16, offset: i32, size: Width, isCall: boolean): void {
  const { words } = cpu;
  const frame = isCall ? [words[SELECTOR + CS], words[EIP]] : [];
  if (!cpu.usesDescriptors) {
    for (const value of frame) cpu.push(value, size);
    enterRealCode(cpu, selector, offset);
    return;
  }
  const code = requireDescriptor(cpu, selector);
  if (!code.isCode) {
    transferThroughGate(cpu, selector, code, frame);
    return;
  }
  const ring = words[CPL];
  if (code.isConforming ? code.dpl > ring : code.dpl !== ring || (selector & RPL_MASK) > ring) {
    throw selectorFault(GENERAL_PROTECTION, selector, "names code of another privilege level");
  }
  checkTarget(cpu, selector, code, offset);
  for (const value of frame) cpu.push(value, size);
  enterCode(cpu, selector, code, ring);
  words[EIP] = offset;
}

/** The rest of a far return or `iret`, once the return address is popped. `release` is the size of the parameters. */
export function returnFar(cpu: Cpu, selector: u16, offset: i32, size: Width, release: number): void {
  const { words } = cpu;
  cpu.releaseStack(release);
  if (!cpu.usesDescriptors) {
    enterRealCode(cpu, selector, offset);
    return;
  }
  const code = requireDescriptor(cpu, selector);
  const ring = selector & RPL_MASK;
  if (!code.isCode || ring < words[CPL] || (code.isConforming ? code.dpl > ring : code.dpl !== ring)) {
    throw selectorFault(GENERAL_PROTECTION, selector, "is not a code segment that may be returned to");
  }
  requirePresent(code, selector);
  if (ring === words[CPL]) {
    checkTarget(cpu, selector, code, offset);
    enterCode(cpu, selector, code, ring);
  } else {
    const pointer = cpu.pop(size);
    const stackSelector = cpu.pop(size) & 0xffff;
    const stack = stackDescriptor(cpu, stackSelector, ring);
    checkTarget(cpu, selector, code, offset);
    setSegment(words, SS, stackSelector, stack);
    enterCode(cpu, selector, code, ring);
    cpu.setBits(ESP, cpu.stackMask, pointer + release);
    dropPrivilegedSegments(cpu);
  }
  words[EIP] = offset;
}
