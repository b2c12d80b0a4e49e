/** Which frames the kernel can still reach, as a conservative garbage collector would decide it. */

import { spanOf } from "../../arch/paging.js";
import { FOR_USER } from "../../emulator/core/inspector.js";
import { PAGE_SIZE, type PhysicalAddress, type VirtualAddress } from "../../emulator/core/types.js";
import type { PhysicalRange } from "./free-pool.js";
import { frameNumber } from "./ownership.js";
import type { FramePass } from "./pass.js";
import type { Frame } from "./records.js";

/**
 * The frames allocated during the pass that no process, no global variable and no unfinished system call leads to. A
 * word that merely looks like a pointer keeps a frame out of the result.
 */
export function unreachableFrames(pass: FramePass, wasStack: (frame: Frame) => boolean): Frame[] {
  const { timeline, memory, model, pool } = pass;
  const { kernel, arch } = timeline.trace;
  const { paging } = arch;
  const table = kernel.layout?.processes;
  if (!pool || !table || !kernel.layout?.fields.directory) return [];
  const view = timeline.view();
  const unreached = new Map([...model.frames].filter(([, { isFree, allocated }]) => !isFree && allocated));
  const reach = (address: PhysicalAddress): boolean => unreached.delete(frameNumber(address));

  const reachTable = (table: PhysicalAddress, level = paging.levels, first: VirtualAddress = 0): void => {
    reach(table);
    // The kernel's own tables point to every frame there is.
    if (level === 1 && memory.isKernelEntry(first, view.physicalValue(table, paging.entrySize))) return;
    const [span, { entrySize }] = [spanOf(paging, level), paging];
    for (let slot = 0; slot * entrySize < PAGE_SIZE; slot++) {
      const entry = view.physicalValue(table + slot * entrySize, entrySize);
      // A kernel may keep a frame in an entry that is not present.
      if (level === 1 && !memory.isKernelEntry(first + slot * span, entry)) reach(paging.frameOf(entry));
      const link = level === 1 ? undefined : paging.decode(entry, level);
      if (link?.kind === "table") reachTable(link.frame, level - 1, first + slot * span);
      else if (link?.kind === "page" && link.rights & FOR_USER)
        for (let offset = 0; offset < span; offset += PAGE_SIZE) reach(link.frame + offset);
    }
  };
  const toScan: PhysicalAddress[] = [];
  const follow = (word: VirtualAddress): void => {
    // Any other word counts only as the physical address of a frame.
    if (!memory.isKernelPointer(word) && word % PAGE_SIZE !== 0) return;
    const address = memory.isKernelPointer(word) ? memory.physicalOf(word) : word;
    const frame = unreached.get(frameNumber(address));
    // A process may have a kernel's table too, in a member that no profile names.
    if (frame?.directoryOf?.isKernels) reachTable(frame.address);
    // A pointer to what was a table, a directory or a kernel stack is a leftover, unless a process holds it.
    if (!frame || frame.table || frame.directoryOf || wasStack(frame)) return;
    reach(address);
    if (!frame.lastMapping && frame.mappings.size === 0) toScan.push(frame.address);
  };

  const processes = kernel.processes(view);
  for (const { directory = 0, kernelStack = 0 } of processes) {
    if (memory.isKernelPointer(directory)) reachTable(memory.physicalOf(directory));
    if (memory.isKernelPointer(kernelStack)) reach(memory.physicalOf(kernelStack));
  }
  for (const { root } of pass.views()) if (root !== undefined) reachTable(root);
  for (const { root, isKernels, directory } of model.spaces.values())
    if (isKernels && !directory.allocated) reachTable(root);
  const living = new Set(processes.map(({ pid }) => pid));
  for (const { address, allocated } of unreached.values()) {
    const visit = allocated?.visit;
    if (!visit || (!visit.isOver && living.has(visit.pid))) reach(address);
  }

  // The pool's own slots hold pointers that mean nothing any more. So does a vacant process record, but for a whole frame
  // that it may be keeping for its next user.
  const records = { address: memory.physicalOf(table.address), length: table.length * table.stride };
  const isIn = (at: PhysicalAddress, { address, length }: PhysicalRange): boolean =>
    at >= address && at < address + length;
  const inUse = processes.map(({ record }) => ({ address: memory.physicalOf(record), length: table.stride }));
  if (unreached.size > 0) {
    memory.forEachGlobalWord(view, (word, at) => {
      if (word === 0 || pool.ranges.some((range) => isIn(at, range))) return;
      if (!isIn(at, records) || word % PAGE_SIZE === 0 || inUse.some((range) => isIn(at, range))) follow(word);
    });
  }
  for (let frame = toScan.pop(); frame !== undefined; frame = toScan.pop())
    for (let at = 0; at < PAGE_SIZE; at += memory.pointerSize) follow(memory.pointerAt(view, frame + at));
  return [...unreached.values()];
}
