/** The processes at the end of a run that got nowhere, and how each of them stands. */
import type { Executed } from "../../arch/dataflow.js";
import type { PhysicalAddress, Step, VirtualAddress } from "../../emulator/core/types.js";
import type { ProcessInfo } from "../../recorder/kernel/kernel-view.js";
import type { ProcessField } from "../../recorder/kernel/profiles.js";
import type { Inquiry } from "../detector.js";
import { lastStore, slicerOf } from "../evidence/calls.js";
import { threadLayout, threadsOf } from "./threads.js";

/** `active` has run in the second half of the standstill. `stranded` is in a state that is none of the others. */
export type Standing = "active" | "ready" | "asleep" | "ended" | "stranded";

export interface Member extends ProcessInfo {
  /** For a thread with a record of its own: that of its process. */
  home?: VirtualAddress;
  standing: Standing;
  /** When it was last on a CPU. */
  lastRan: Step | undefined;
}

export interface Roster {
  members: Member[];
  /** When the last of those that stand still left its CPU, or the last sign of progress if that is later. */
  settled: Step;
  /** The middle of the standstill, or of the last command if that was cut short. */
  halfway: Step;
}

/** Pass it to `Inquiry.shared`. */
export function rosterOf(inquiry: Inquiry): Roster {
  const { timeline, trace, failures } = inquiry;
  const { kernel } = trace;
  const { endedStates = [], readyStates = [], sleepingStates = [] } = kernel.layout?.definition ?? {};
  const isHang = failures.at(-1)?.kind === "hang";
  const quietFrom = (isHang ? trace.verdict.lastProgress : trace.inputs.at(-1)?.step) ?? 0;
  const halfway = (quietFrom + trace.steps) / 2;
  timeline.seek(timeline.end);
  const running = Array.from({ length: trace.settings.cpus }, (_, cpu) => kernel.currentRecord(timeline.view(cpu)));
  const stateNames = inquiry.shared(threadLayout)?.stateNames.values() ?? Object.values(kernel.layout?.states ?? {});
  // The states of threads are often named after those of processes, with a prefix.
  const isAmong = (names: readonly string[], state: string): boolean => names.some((name) => state.endsWith(name));
  const isKnown = [...stateNames].some((state) => isAmong(readyStates, state));
  const standingOf = (process: Omit<Member, "standing" | "lastRan">, lastRan: Step | undefined): Standing => {
    const { state = "", channel, record, home = record } = process;
    if (kernel.hasEnded(process) || isAmong(endedStates, state)) return "ended";
    if (running.includes(home) || (lastRan ?? -1) > halfway) return "active";
    if (!isKnown) return channel ? "asleep" : "active";
    // A kernel that keeps no channel in the record has threads, and the record's state does not say whether they sleep.
    if (channel === undefined && lastRan !== undefined) return "active";
    if (isAmong(readyStates, state)) return "ready";
    return isAmong(sleepingStates, state) || channel ? "asleep" : "stranded";
  };
  const records = kernel.processes(timeline.view()).flatMap((process) => threadsOf(inquiry, process));
  const members = records.map((process): Member => {
    const row = trace.processAt(process.pid, trace.steps);
    const hasRun = row && trace.get("SELECT 1 FROM switches WHERE step >= ? AND pid = ?", row.first_step, process.pid);
    const lastRan = hasRun || row?.root != null ? row?.last_step : undefined;
    return { ...process, lastRan, standing: standingOf(process, lastRan) };
  });
  const still = members.filter(({ standing }) => standing !== "active");
  return { members, halfway, settled: Math.max(quietFrom, ...still.map(({ lastRan }) => lastRan ?? 0)) };
}

export function fieldOf(inquiry: Inquiry, { record, home }: Member, field: ProcessField): PhysicalAddress | undefined {
  const { kernel } = inquiry.trace;
  const threads = home === undefined ? undefined : inquiry.shared(threadLayout);
  if (threads && (field === "state" || field === "channel")) return kernel.loadAddress(record + threads[field].offset);
  return kernel.fieldAddress(inquiry.timeline.view(), home ?? record, field);
}

export function isInRecord(inquiry: Inquiry, { record, home }: Member, address: VirtualAddress): boolean {
  const { stride = 0 } =
    (home === undefined ? inquiry.trace.kernel.layout?.processes : inquiry.shared(threadLayout)) ?? {};
  return address >= record && address < record + stride;
}

/** Whether an address is that of the channel in some process's or thread's record. */
export function isChannel(inquiry: Inquiry, address: VirtualAddress): boolean {
  const { processes, fields } = inquiry.trace.kernel.layout ?? {};
  if (!processes || !isInProcessTable(inquiry, address)) return false;
  const offset = (address - processes.address) % processes.stride;
  const threads = inquiry.shared(threadLayout);
  return threads
    ? (offset - threads.offset) % threads.stride === threads.channel.offset
    : offset === fields?.channel?.offset;
}

export function isInProcessTable({ trace }: Inquiry, address: VirtualAddress): boolean {
  const table = trace.kernel.layout?.processes;
  return table !== undefined && address >= table.address && address < table.address + table.length * table.stride;
}

const FIRST_MARGIN = 100_000;
const MARGIN_GROWTH = 8;

/** The store that gave a word the value that it ends with. The search starts where it has that, to spare the idle rest. */
export async function finalStore(inquiry: Inquiry, word: PhysicalAddress | undefined): Promise<Executed | undefined> {
  if (word === undefined) return undefined;
  const { timeline } = inquiry;
  const { settled } = inquiry.shared(rosterOf);
  const valueAt = (step: Step): number => {
    timeline.seek(step);
    return timeline.view().physicalWord(word);
  };
  const final = valueAt(timeline.end);
  for (let margin = FIRST_MARGIN; valueAt(settled + margin) !== final; ) margin *= MARGIN_GROWTH;
  return (await lastStore(inquiry.shared(slicerOf), word))?.at;
}
