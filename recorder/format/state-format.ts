/** A machine's state, apart from its pages, as MessagePack. */

import { Unpackr } from "msgpackr";
import { CPU_WORDS } from "../../emulator/core/layout.js";
import type { MachineState } from "../../emulator/core/machine-types.js";
import type { Step } from "../../emulator/core/types.js";
import { fromDifferences, toDifferences } from "../../emulator/core/wasm/differences.js";
import { packCanonically } from "./canonical-messagepack.js";
import { bytesOf, wordsOf } from "./checkpoint-format.js";

const unpackr = new Unpackr({ useRecords: false });

export function packState(state: MachineState): Uint8Array {
  const cpus = state.cpus.map(({ words, tlb }) => ({
    words: bytesOf(words),
    tlb: bytesOf(toDifferences(tlb.slice(), 2)),
  }));
  return packCanonically({ ...state, cpus });
}

/** Throws if the bytes are not the state of a machine with `cpuCount` CPUs at `step`. The board checks its own part. */
export function unpackState(bytes: Uint8Array, step: Step, cpuCount: number): MachineState {
  const state = unpackr.unpack(bytes);
  const { turnEnd, random, lastActivity } = state.scheduler;
  const counts = [state.haltedTime, state.inputsTaken, state.cpu, turnEnd, lastActivity];
  const isSound =
    state.step === step &&
    counts.every((count) => Number.isSafeInteger(count) && count >= 0) &&
    Number.isInteger(random) &&
    lastActivity <= step &&
    state.cpu < cpuCount &&
    state.cpus.length === cpuCount &&
    (state.ending === null || typeof state.ending.kind === "string");
  if (!isSound) throw new Error("the machine state is malformed");
  const cpus = (state.cpus as Record<string, unknown>[]).map((cpu) => ({
    words: wordsOf(cpu.words),
    tlb: fromDifferences(wordsOf(cpu.tlb), 2),
  }));
  if (cpus.some(({ words }) => words.length !== CPU_WORDS)) throw new Error("a CPU's state is malformed");
  return { ...state, cpus };
}
