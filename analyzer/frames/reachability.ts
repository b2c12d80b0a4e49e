/** Which frames the kernel can still reach, as a conservative garbage collector would decide it. */

import { PAGE_SHIFT, PAGE_SIZE, type PhysicalAddress, type u32 } from "../../emulator/core/types.js";
import { frameAddress, PTE_LARGE, PTE_PRESENT } from "../../emulator/x86/cpu/page-table.js";
import type { PhysicalRange } from "./free-pool.js";
import { WORD_SIZE } from "./kernel-memory.js";
import type { FramePass } from "./pass.js";
import type { Frame } from "./records.js";

/** Turns the offset of a directory entry into the first address that it covers. */
const ADDRESSES_PER_DIRECTORY_BYTE = 2 ** 32 / PAGE_SIZE;

/**
 * The frames allocated during the pass that no process, no global variable and no unfinished system call leads to. A
 * word that merely looks like a pointer keeps a frame out of the result.
 */
export function unreachableFrames({ inquiry, machine, memory, model, pool }: FramePass): Frame[] {
  const { kernel } = inquiry.trace;
  const table = kernel.layout?.processes;
  if (!pool || !table || !kernel.layout?.fields.directory) return [];
  const view = machine.inspect();
  const unreached = new Map([...model.frames].filter(([, { isFree, allocated }]) => !isFree && allocated));
  const reach = (address: PhysicalAddress): boolean => unreached.delete(address >>> PAGE_SHIFT);

  const reachSpace = (root: PhysicalAddress): void => {
    reach(root);
    for (let offset = 0; offset < PAGE_SIZE; offset += WORD_SIZE) {
      const entry = view.physicalWord(root + offset);
      if (!(entry & PTE_PRESENT) || entry & PTE_LARGE) continue;
      reach(entry);
      // The kernel's own tables point to every frame there is.
      if (offset * ADDRESSES_PER_DIRECTORY_BYTE >= memory.base) continue;
      for (let at = 0; at < PAGE_SIZE; at += WORD_SIZE) reach(view.physicalWord(frameAddress(entry) + at));
    }
  };
  const toScan: PhysicalAddress[] = [];
  const follow = (word: u32): void => {
    const address = word >= memory.base || word % PAGE_SIZE !== 0 ? word - memory.base : word;
    const frame = address < 0 ? undefined : unreached.get(address >>> PAGE_SHIFT);
    // A pointer to what was a table or a directory is a leftover, unless a process holds it.
    if (!frame || frame.table || frame.directoryOf) return;
    reach(address);
    if (!frame.lastMapping && frame.mappings.size === 0) toScan.push(frame.address);
  };

  const processes = kernel.processes(view);
  for (const { directory = 0, kernelStack = 0 } of processes) {
    if (directory >= memory.base) reachSpace(directory - memory.base);
    if (kernelStack >= memory.base) reach(kernelStack - memory.base);
  }
  for (let cpu = 0; cpu < machine.cpuCount; cpu++) reachSpace(machine.inspect(cpu).root ?? 0);
  const living = new Set(processes.map(({ pid }) => pid));
  for (const { address, allocated } of unreached.values()) {
    const visit = allocated?.visit;
    if (!visit || (!visit.isOver && living.has(visit.pid))) reach(address);
  }

  // Vacant process records and the pool's own slots hold pointers that mean nothing any more.
  const records = { address: table.address - memory.base, length: table.length * table.stride };
  const isIn = (at: PhysicalAddress, { address, length }: PhysicalRange): boolean =>
    at >= address && at < address + length;
  const inUse = processes.map(({ record }) => ({ address: record - memory.base, length: table.stride }));
  if (unreached.size > 0) {
    memory.forEachGlobalWord(view, (word, at) => {
      if (word === 0 || pool.ranges.some((range) => isIn(at, range))) return;
      if (!isIn(at, records) || inUse.some((range) => isIn(at, range))) follow(word);
    });
  }
  for (let frame = toScan.pop(); frame !== undefined; frame = toScan.pop())
    for (let at = 0; at < PAGE_SIZE; at += WORD_SIZE) follow(view.physicalWord(frame + at));
  return [...unreached.values()];
}
