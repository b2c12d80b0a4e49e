/** Threads that have records of their own, in an array inside their process's. They are known by the profile's names for a state and a channel. */
import { memberNamed, resolveType, type Type } from "../../debuginfo/index.js";
import type { ProcessInfo } from "../../recorder/kernel/kernel-view.js";
import type { Inquiry } from "../detector.js";

interface Field {
  offset: number;
  size: number;
}

export interface ThreadLayout {
  /** Of the array, in a process's record. */
  offset: number;
  count: number;
  stride: number;
  state: Field;
  channel: Field;
  stateNames: Map<number, string>;
}

function processType({ trace }: Inquiry): Type | undefined {
  const profile = trace.kernel.layout?.definition;
  const cpus = profile && trace.symbols.kernel?.debug.globalNamed(profile.cpus);
  const array = cpus && resolveType(cpus.type);
  const current = profile && array?.kind === "array" ? memberNamed(array.element, profile.currentProcess) : undefined;
  const pointer = current && resolveType(current.type);
  return pointer?.kind === "pointer" ? resolveType(pointer.target) : undefined;
}

/** Pass it to `Inquiry.shared`. */
export function threadLayout(inquiry: Inquiry): ThreadLayout | undefined {
  const names = inquiry.trace.kernel.layout?.definition?.fields;
  const record = processType(inquiry);
  for (const { type, offset } of names && record?.kind === "struct" ? record.members : []) {
    const array = resolveType(type);
    if (array.kind !== "array" || !array.length) continue;
    const [state, channel] = [names?.state, names?.channel].map((name) => memberNamed(array.element, name ?? ""));
    const states = state && resolveType(state.type);
    if (!state || !channel || states?.kind !== "enum") continue;
    return {
      offset,
      count: array.length,
      stride: array.element.size,
      state: { offset: state.offset, size: state.type.size },
      channel: { offset: channel.offset, size: channel.type.size },
      stateNames: new Map(states.enumerators.map(({ name, value }) => [Number(value), name])),
    };
  }
  return undefined;
}

/** At the cursor, a process's threads that are in use, each as a process with that thread's record. Without any, the process itself. */
export function threadsOf(inquiry: Inquiry, process: ProcessInfo): (ProcessInfo & { home?: number })[] {
  const layout = inquiry.shared(threadLayout);
  const view = inquiry.timeline.view();
  const threads = Array.from({ length: layout?.count ?? 0 }).flatMap((_, index) => {
    const record = process.record + (layout?.offset ?? 0) + index * (layout?.stride ?? 0);
    const [state, channel] = [layout?.state, layout?.channel].map(
      (field) => field && view.readNumber(record + field.offset, field.size),
    );
    const name = state ? (layout?.stateNames.get(state) ?? String(state)) : undefined;
    return name === undefined ? [] : [{ ...process, record, home: process.record, state: name, channel }];
  });
  return threads.length > 0 && !inquiry.trace.kernel.hasEnded(process) ? threads : [process];
}
