/**
 * Finds a function's calls, and pairs each with its return.
 *
 * A call has returned when its return address runs on the same stack, with the stack pointer as it was before the call.
 * That tells recursive calls apart, and those of other processes. Calls are gathered a batch at a time; the search then
 * runs ahead for the returns that are still due, so rows come in the order of the calls and memory stays bounded.
 */
import type { FunctionInfo, SourceFrame } from "../../debuginfo/index.js";
import type { Inspector } from "../../emulator/core/inspector.js";
import { PAGE_SIZE, type Step, type VirtualAddress } from "../../emulator/core/types.js";
import type { Image } from "../../recorder/kernel/symbols.js";
import { backtrace } from "../backtrace.js";
import { type Parameter, parametersOf, resultOf, returnType } from "./call-values.js";
import type { Context } from "./definition.js";

const FIRST_BATCH = 16;
const MAX_PROCESSES = 4096;
const LARGEST_BATCH = 16_384;
const LARGEST_KERNEL_STACK = 4 * PAGE_SIZE;
/** A kernel may use a process's stack for a little while after it has stopped calling that process current. */
const HANDOVER_STEPS = 1_000_000;

export interface Callee {
  image: Image;
  info: FunctionInfo;
}

export interface Call {
  callee: Callee;
  /** The step of the function's first instruction. */
  step: Step;
  cpu: number;
  pid: number | undefined;
  parameters: Parameter[];
  site: Pick<SourceFrame, "function" | "file" | "line"> | undefined;
  /** The step of the first instruction back in the caller. */
  returnStep?: Step;
  result?: bigint;
}

interface OpenCall {
  call: Call;
  /** After this step its stack is gone. */
  deadline: Step;
  returnAddress: VirtualAddress;
}

export class CallSearch {
  private readonly entries = new Map<VirtualAddress, Callee[]>();
  /** The latest call from each place on each stack, by `keyOf`. */
  private readonly latest = new Map<string, OpenCall>();
  private readonly awaited = new Set<OpenCall>();
  private readonly returnAddresses = new Set<VirtualAddress>();
  private readonly lastSteps = new Map<number, Step>();
  private batch: Call[] = [];
  private batchSize = FIRST_BATCH;

  constructor(
    callees: Callee[],
    private readonly context: Context,
  ) {
    for (const callee of callees) {
      const others = this.entries.get(callee.info.entry) ?? [];
      this.entries.set(callee.info.entry, [...others, callee]);
    }
  }

  *calls(): Generator<Call> {
    for (let from = 0; ; this.batchSize = Math.min(this.batchSize * 4, LARGEST_BATCH)) {
      this.gather(from);
      yield* this.batch;
      if (!this.isFull) return;
      from = this.batch[this.batch.length - 1].step + 1;
      this.batch = [];
      for (const [key, { call, deadline }] of this.latest)
        if ((call.returnStep ?? deadline) < from) this.latest.delete(key);
    }
  }

  private get isFull(): boolean {
    return this.batch.length >= this.batchSize;
  }

  /** Fills the batch with the calls from a step on, and finds their returns. */
  private gather(start: Step): void {
    const { checkpoints, steps } = this.context.trace;
    let handled = -1;
    for (let from = start; from < steps; ) {
      for (const open of this.awaited) if (open.deadline < from) this.awaited.delete(open);
      if (this.isFull && this.awaited.size === 0) return;
      const interval = checkpoints.indexAt(from) + 1;
      const to = checkpoints.steps[interval];
      const due = new Set(Array.from(this.awaited, ({ returnAddress }) => returnAddress));
      const wasFull = this.isFull;
      const addresses = new Set(wasFull ? due : [...this.entries.keys(), ...due]);
      if (![...addresses].some((address) => checkpoints.mayHaveRun(interval, address))) {
        from = to;
        continue;
      }
      // Changing the breakpoints is costly, so return addresses stay for as long as more calls may come.
      if (!wasFull) for (const address of this.returnAddresses) addresses.add(address);
      const known = this.returnAddresses.size;
      const timeline = this.context.at(from);
      const stops = (): boolean => {
        if (timeline.step === handled) return false;
        handled = timeline.step;
        this.visit(timeline.view(), handled);
        return this.returnAddresses.size > known || (this.isFull && (!wasFull || this.awaited.size === 0));
      };
      from = timeline.probe(to, { breakpoints: { addresses, stops } }) ? timeline.step : to;
    }
  }

  private visit(view: Inspector, step: Step): void {
    const { pc, stackPointer } = view;
    const open = this.returnAddresses.has(pc) ? this.latest.get(this.keyOf(view, stackPointer, pc)) : undefined;
    if (open && step <= open.deadline && this.awaited.delete(open)) {
      open.call.returnStep = step;
      open.call.result = resultOf(this.context.trace.arch, view, open.call.callee.info);
    }
    const callee = this.isFull ? undefined : this.entries.get(pc)?.find(({ image }) => this.isRunning(image, view));
    if (!callee) return;
    if (callee.info.inlined) this.enterInlined(callee, view, step);
    else this.enter(callee, view, step, stackPointer);
  }

  private isRunning(image: Image, view: Inspector): boolean {
    const { symbols, kernel } = this.context.trace;
    if (view.mode === "kernel" || image === symbols.kernel) return view.mode === "kernel" && image === symbols.kernel;
    return symbols.programIn(view, view.userRoot, kernel.currentProcess(view)?.name) === image;
  }

  private add(callee: Callee, view: Inspector, step: Step, cfa: VirtualAddress | undefined, site: Call["site"]): Call {
    const parameters = parametersOf(view, callee.image, callee.info, cfa);
    const call = { callee, step, cpu: view.cpu, pid: this.context.trace.kernel.currentPid(view), parameters, site };
    this.batch.push(call);
    return call;
  }

  private enterInlined(callee: Callee, view: Inspector, step: Step): void {
    const { image, info } = callee;
    const stack = image.debug.inlineStackAt(info.entry);
    const site = { function: stack[stack.indexOf(info) + 1]?.name, file: info.callFile, line: info.callLine };
    this.add(callee, view, step, backtrace(this.context.timeline, view.cpu, 1)[0]?.cfa, site);
  }

  private enter(callee: Callee, view: Inspector, step: Step, stackPointer: VirtualAddress): void {
    const { calls } = callee.image.arch;
    const returnAddress = calls.returnAddress(view) ?? 0;
    const cfa = stackPointer + calls.pushedBytes;
    const key = this.keyOf(view, cfa + calls.poppedBytes(returnType(callee.info)), returnAddress);
    const previous = this.latest.get(key);
    // The first instruction runs again after a fault, or as the head of a loop.
    if (previous && step < (previous.call.returnStep ?? previous.deadline)) return;
    const call = this.add(callee, view, step, cfa, callee.image.placeOf(returnAddress - 1));
    const open = { call, returnAddress, deadline: this.deadline(view, step, cfa) };
    this.latest.set(key, open);
    this.awaited.add(open);
    this.returnAddresses.add(returnAddress);
  }

  private keyOf(view: Inspector, stackPointer: VirtualAddress, returnAddress: VirtualAddress): string {
    return `${view.mode === "user" && view.userRoot} ${this.ownerOf(view, stackPointer)} ${stackPointer} ${returnAddress}`;
  }

  /** The process whose stack this is. Stacks are reused, and in the midst of a switch it is not the current process. */
  private ownerOf(view: Inspector, stackPointer: VirtualAddress): number | undefined {
    const { kernel } = this.context.trace;
    if (view.mode === "user") return kernel.currentPid(view);
    const record = kernel.currentRecord(view);
    const height = (base: VirtualAddress = 0): number =>
      stackPointer > base ? stackPointer - 1 - base : Number.POSITIVE_INFINITY;
    if (record !== undefined) {
      const base = kernel.field(view, record, "kernelStack");
      if (base === undefined || height(base) < PAGE_SIZE) return kernel.field(view, record, "pid");
    }
    const table = kernel.layout?.processes;
    let owner: VirtualAddress | undefined;
    let nearest = LARGEST_KERNEL_STACK;
    for (let index = 0; table && index < Math.min(table.length, MAX_PROCESSES); index++) {
      const candidate = table.address + index * table.stride;
      const distance = height(kernel.field(view, candidate, "kernelStack"));
      if (distance < nearest && kernel.field(view, candidate, "pid")) [owner, nearest] = [candidate, distance];
    }
    return owner && kernel.field(view, owner, "pid");
  }

  private deadline(view: Inspector, step: Step, stackPointer: VirtualAddress): Step {
    const { trace } = this.context;
    const pid = this.ownerOf(view, stackPointer);
    if (pid === undefined) return trace.steps;
    if (view.mode === "user") return trace.processAt(pid, step)?.last_step ?? trace.steps;
    const last =
      this.lastSteps.get(pid) ??
      trace.get<{ last: Step | null }>("SELECT max(last_step) AS last FROM processes WHERE pid = ?", pid)?.last ??
      step;
    this.lastSteps.set(pid, last);
    return Math.max(last, step) + HANDOVER_STEPS;
  }
}
