/** The table `kills`: the exceptions that ended a process, and whether its own parent meant them to. */

import { wrapped } from "../../arch/addresses.js";
import type { Architecture } from "../../arch/architecture.js";
import { factsOf } from "../../arch/traps.js";
import { FOR_USER, type Inspector, MAY_WRITE } from "../../emulator/core/inspector.js";
import type { Machine } from "../../emulator/core/machine.js";
import type { Trap } from "../../emulator/core/trap.js";
import { PAGE_SIZE, type Step, type VirtualAddress } from "../../emulator/core/types.js";
import type { KernelView } from "../kernel/kernel-view.js";
import type { Incarnation, ProcessLog } from "./process-log.js";
import type { RowBuffer } from "./row-buffer.js";

/** How many dead processes may be waiting for their parents, and how many ranges of pages a program is known to have named. */
const MAX_UNREAPED = 4096;
const MAX_NAMED_RANGES = 16;
/** -1, as `wait` stores it. */
const KILLED_STATUS = 0xffffffff;
/** A process that has asked for this share of RAM runs out by its own doing. A smaller one may be the victim of a leak. */
const GREEDY_SHARE = 0.75;

/** An exception that has not returned. */
export interface Suspect {
  step: Step;
  pid: number | null;
  fromUser: boolean;
  record: VirtualAddress | undefined;
  /** The process that forked this one for a test, if the fault is one that no kernel would have served. */
  tester: number | undefined;
  isIntended: boolean;
  /** Whether the process went on, although the exception's handler never returned. */
  wasSurvived: boolean;
  isWritten: boolean;
}

export class KillLog {
  private readonly open = new Set<Suspect>();
  /** Each process's last one. */
  private readonly latest = new Map<number, Suspect>();
  /** By parent, those that it has collected in its last call. */
  private readonly reaped = new Map<number, Suspect>();
  /** The pages that a program has had changed by name, as `mprotect` and `munmap` do. */
  private readonly named = new WeakMap<Incarnation, { start: VirtualAddress; end: VirtualAddress }[]>();
  /** Where a process last faulted on an absent page. If it faults there again, the handler has mapped the page as it saw fit. */
  private readonly lastAbsent = new WeakMap<Incarnation, VirtualAddress>();
  /** The programs that have meant a kill. */
  private readonly testers = new WeakSet<Incarnation>();
  private unintended = 0;

  constructor(
    private readonly machine: Machine,
    private readonly arch: Architecture,
    private readonly kernel: KernelView,
    private readonly processes: ProcessLog,
    private readonly shells: ReadonlySet<string>,
    private readonly rows: RowBuffer,
  ) {}

  hasUnintended(): boolean {
    return this.unintended > 0 || [...this.open].some((suspect) => !suspect.isIntended && this.hasDied(suspect));
  }

  /** Undefined for an exception that is no process's. */
  raised(trap: Trap, pid: number | null): Suspect | undefined {
    if (pid === null && !trap.fromUser) return undefined;
    const view = this.machine.inspect();
    const record = this.kernel.currentRecord(view);
    const tester =
      pid !== null && record !== undefined && trap.fromUser ? this.testerOf(trap, pid, record, view) : undefined;
    const { step } = this.machine;
    const suspect = {
      step,
      pid,
      fromUser: trap.fromUser,
      record,
      tester,
      isIntended: false,
      wasSurvived: false,
      isWritten: false,
    };
    this.open.add(suspect);
    if (pid === null) return suspect;
    if (this.latest.size >= MAX_UNREAPED) this.latest.delete(this.latest.keys().next().value as number);
    this.latest.set(pid, suspect);
    return suspect;
  }

  served(suspect: Suspect): void {
    this.open.delete(suspect);
    if (suspect.pid !== null && this.latest.get(suspect.pid) === suspect) this.latest.delete(suspect.pid);
  }

  /** Its frame is gone, so it can no longer return. */
  abandoned(suspect: Suspect): void {
    this.open.delete(suspect);
    if (suspect.wasSurvived) return;
    if (!suspect.isIntended) this.unintended++;
    suspect.isWritten = true;
    write(suspect, this.rows);
  }

  /** A system call has returned to its program. */
  answered(pid: number, first: number | null, second: number | null, result: number): void {
    const own = this.latest.get(pid);
    if (own && !own.fromUser) own.wasSurvived = true;
    const collected = this.reaped.get(pid);
    if (collected) {
      this.reaped.delete(pid);
      this.excuse(collected);
    }
    const child = this.latest.get(result);
    if (child?.tester === pid) {
      if (this.showsInterest(pid, first)) this.excuse(child);
      else this.reaped.set(pid, child);
    }
    if (result === 0 && first && first % PAGE_SIZE === 0)
      this.name(pid, wrapped(this.arch, first), Math.max(second ?? 0, 1));
  }

  /** Writes the kills whose frames still stand. */
  flush(into: RowBuffer): void {
    for (const suspect of this.open) if (this.hasDied(suspect)) write(suspect, into);
  }

  /** For a parent that has just collected a killed child: whether it asked how that had ended, or has meant a kill before. */
  private showsInterest(pid: number, statusPointer: number | null): boolean {
    const status = statusPointer && this.machine.inspect().readNumber(wrapped(this.arch, statusPointer));
    return status === KILLED_STATUS || this.testers.has(this.processes.incarnationOf(pid) as Incarnation);
  }

  private excuse(suspect: Suspect): void {
    if (suspect.isIntended) return;
    const tester = this.processes.incarnationOf(suspect.tester as number);
    if (tester) this.testers.add(tester);
    suspect.isIntended = true;
    if (!suspect.isWritten) return;
    this.unintended--;
    write(suspect, this.rows);
  }

  /** A handler may still be at work, or asleep on the disk. */
  private hasDied({ pid, record, wasSurvived }: Suspect): boolean {
    if (wasSurvived) return false;
    if (pid === null || record === undefined) return true;
    const process = this.kernel.process(this.machine.inspect(), record);
    return process.pid !== pid || this.kernel.hasEnded(process);
  }

  /** A length may count bytes or pages, so the range is as long as it could be. */
  private name(pid: number, start: VirtualAddress, length: number): void {
    const program = this.processes.incarnationOf(pid);
    const view = this.machine.inspect();
    if (!program || view.walk(start, view.userRoot).rights & MAY_WRITE) return;
    const end = start + (length < PAGE_SIZE ? length * PAGE_SIZE : length);
    this.named.set(program, [...(this.named.get(program) ?? []).slice(1 - MAX_NAMED_RANGES), { start, end }]);
  }

  private testerOf(trap: Trap, pid: number, record: VirtualAddress, view: Inspector): number | undefined {
    const own = this.processes.incarnationOf(pid);
    const parent = own?.parent == null ? undefined : this.processes.incarnationOf(own.parent);
    // A thread shares its parent's pages, and a program that was started by name is nobody's test.
    if (!own?.isForked || !parent?.pid || parent.name !== own.name || parent.root === own.root) return undefined;
    if (this.shells.has(own.name ?? "")) return undefined;
    const fault = this.arch.traps.describe(factsOf(trap, view));
    if (fault.kind !== "page-fault") return parent.pid;
    const { address } = fault;
    const { physical, rights } = view.walk(address, view.userRoot);
    const size = this.kernel.field(view, record, "size") ?? 0;
    const { machines, paging } = this.arch;
    const isGreedy = !view.isRam(machines.ram.start + size / GREEDY_SHARE);
    const wasJustMapped = physical !== undefined && this.lastAbsent.get(own) === address;
    if (physical === undefined) this.lastAbsent.set(own, address);
    const isForbidden =
      wasJustMapped ||
      address >= size ||
      (isGreedy && this.kernel.hasFewerFrames(view, paging.levels)) ||
      (physical === undefined ? address < PAGE_SIZE : (rights & FOR_USER) === 0) ||
      own.image?.debug.segments.some(
        ({ writable, virtualAddress, memorySize }) =>
          physical !== undefined && !writable && address >= virtualAddress && address < virtualAddress + memorySize,
      ) ||
      [own, parent].some((program) =>
        this.named.get(program)?.some(({ start, end }) => address >= start && address < end),
      );
    return isForbidden ? parent.pid : undefined;
  }
}

function write({ step, pid, isIntended }: Suspect, into: RowBuffer): void {
  into.add("kills", [step, pid, Number(isIntended)]);
}
