/**
 * A Makefile tells QEMU how much RAM to give and which version of virtio, and the kernel takes both for granted. Its code
 * nearly always shows them, as constants. Where it does not, a trial boot does.
 */

import { MEBIBYTE } from "../../../base/numbers.js";
import { ElfFile } from "../../../debuginfo/index.js";
import type { Machine } from "../../../emulator/core/machine.js";
import { PageMap } from "../../../emulator/core/memory/page-map.js";
import { PAGE_SIZE, RAM_SIZE } from "../../../emulator/core/types.js";
import { RAM_START } from "../../../emulator/riscv/cpu/page-table.js";
import { createMachine, type Guest, type Hardware } from "../../kernel/guest.js";
import { constantsIn } from "./code-constants.js";

/** QEMU's default, which a kernel gets even if it uses less. */
const USUAL_MEMORY = 128 * MEBIBYTE;
/** The first virtio device's registers by which a driver hands over its queue: in version 1, and in version 2. */
const QUEUE_PFN = 0x10001040;
const QUEUE_READY = 0x10001044;
/** A trial is given up after this many steps: enough to fill the largest RAM, byte by byte, with unoptimised code. */
const MAX_TRIAL_STEPS = 10e9;

function shownByCode(kernel: ElfFile): Hardware {
  const { values, stores } = constantsIn(kernel);
  const sizes = [...values].map((end) => end - RAM_START).filter((size) => size > 0 && size % MEBIBYTE === 0);
  const possible = sizes.filter((size) => size <= RAM_SIZE);
  const [isLegacy, isModern] = [stores.has(QUEUE_PFN), stores.has(QUEUE_READY)];
  return {
    memory: possible.length > 0 ? Math.max(...possible) : undefined,
    legacyVirtio: isLegacy === isModern ? undefined : isLegacy,
  };
}

/** The end of the RAM that a kernel has written to or mapped. */
function memoryUsedBy(machine: Machine): number {
  const view = machine.inspect();
  let used = ((machine.snapshot().pages[0].differences(PageMap.EMPTY).pages.at(-1) ?? 0) + 1) * PAGE_SIZE;
  for (const { physical } of view.mappings())
    if (view.isRam(physical)) used = Math.max(used, physical + PAGE_SIZE - RAM_START);
  return Math.ceil(used / MEBIBYTE) * MEBIBYTE;
}

/** Boots with all the RAM there can be, until the driver accepts the disk or the kernel has got as far as it will. */
function trial(guest: Guest, legacyVirtio: boolean): { accepts: boolean; memory: number; wantsMore: boolean } {
  const machine = createMachine(guest, { cpus: 1, seed: 0, memory: RAM_SIZE, legacyVirtio });
  let [accepts, wantsMore] = [false, false];
  const hit = (): void => {
    accepts = true;
    machine.stop();
  };
  machine.watches.add({
    space: "physical",
    address: legacyVirtio ? QUEUE_PFN : QUEUE_READY,
    length: 4,
    on: "write",
    hit,
  });
  machine.listeners.add({
    froze: () => machine.stop(),
    trapped({ source, fromUser }) {
      wantsMore ||= source === "exception" && machine.inspect().faultAddress === RAM_START + RAM_SIZE;
      if (source === "exception" || fromUser) machine.stop();
    },
  });
  machine.run(MAX_TRIAL_STEPS, MAX_TRIAL_STEPS);
  return { accepts, memory: memoryUsedBy(machine), wantsMore };
}

export function hardwareFor(guest: Guest, asked: Hardware): { hardware: Hardware; warnings: string[] } {
  const isSettled = asked.memory !== undefined && asked.legacyVirtio !== undefined;
  const shown = isSettled || !guest.kernel ? {} : shownByCode(new ElfFile(guest.kernel));
  let [wanted, legacyVirtio] = [asked.memory ?? shown.memory, asked.legacyVirtio ?? shown.legacyVirtio];
  const warnings: string[] = [];
  if (wanted === undefined || legacyVirtio === undefined) {
    const first = trial(guest, legacyVirtio ?? false);
    legacyVirtio ??= !first.accepts && trial(guest, true).accepts;
    wanted ??= first.memory;
    if (first.wantsMore)
      warnings.push(
        `the kernel uses more than ${RAM_SIZE / MEBIBYTE} MiB of RAM, which is the most that it can have here`,
      );
  }
  return { hardware: { memory: asked.memory ?? Math.max(wanted, USUAL_MEMORY), legacyVirtio }, warnings };
}
