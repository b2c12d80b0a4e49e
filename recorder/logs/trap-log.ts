import type { Watch } from "../../emulator/core/memory/watches.js";
import type { PhysicalAddress, VirtualAddress } from "../../emulator/core/types.js";
import type { Trap } from "../../emulator/x86/cpu/cpu.js";
import { CR2, EAX, EDI, ESP } from "../../emulator/x86/cpu/registers.js";
import { GENERAL_REGISTERS, type Inspector } from "../../emulator/x86/inspector.js";
import type { Machine } from "../../emulator/x86/machine.js";
import { type Cell, columnsOf } from "../format/schema.js";
import type { KernelLayout } from "../kernel/kernel-layout.js";
import type { Image } from "../kernel/symbols.js";
import type { CallNames } from "./call-names.js";
import type { Suspect } from "./kill-log.js";
import type { RowBuffer } from "./row-buffer.js";

const EXCEPTION_NAMES = [
  "divide error",
  "debug",
  "non-maskable interrupt",
  "breakpoint",
  "overflow",
  "bound range exceeded",
  "invalid opcode",
  "device not available",
  "double fault",
  "coprocessor segment overrun",
  "invalid TSS",
  "segment not present",
  "stack fault",
  "general protection",
  "page fault",
  "reserved",
  "x87 error",
];
const FIRST_FREE_VECTOR = 32;
const TRAP_RETURN_STEP = columnsOf("traps").indexOf("return_step");
const SYSCALL_RETURN_STEP = columnsOf("syscalls").indexOf("return_step");
const SYSCALL_NAME = columnsOf("syscalls").indexOf("name");
const SAVED_CODE_SEGMENT = 4;
const SYSCALL_RESULT = columnsOf("syscalls").indexOf("result");

export function isSyscall({ source, fromUser, vector, frame }: Trap): boolean {
  return source === "software" && fromUser && vector >= FIRST_FREE_VECTOR && frame !== undefined;
}

export function trapName(trap: Trap): string {
  if (isSyscall(trap)) return "syscall";
  if (trap.source === "exception" || (trap.source === "software" && trap.vector < FIRST_FREE_VECTOR)) {
    return EXCEPTION_NAMES[trap.vector] ?? "reserved";
  }
  return trap.source === "external" ? "interrupt" : "software interrupt";
}

/** A system call that has returned, with its first two arguments. */
export interface Answer {
  name: string | null;
  first: number | null;
  second: number | null;
  result: number;
}

/** Told what becomes of exceptions and system calls. */
export interface TrapObserver {
  raised(trap: Trap, pid: number | null): Suspect | undefined;
  served(suspect: Suspect): void;
  abandoned(suspect: Suspect): void;
  answered(pid: number, answer: Answer): void;
}

interface OpenTrap {
  pid: number | null;
  suspect: Suspect | undefined;
  /** For an exception in user mode, where the CPU saved a word that no handler changes. */
  seal: PhysicalAddress | undefined;
  /** Whether the kernel has built another frame in its place, as it does for a new thread. */
  isOverwritten: boolean;
  row: Cell[];
  syscall: Cell[] | undefined;
}

/** The tables `traps` and `syscalls`. A row waits for the `iret` that pops its frame. */
export class TrapLog {
  private readonly open = new Map<VirtualAddress, OpenTrap>();
  /** The exceptions in user mode that are open. Each gets a watch on its seal once another trap comes from user mode. */
  private readonly seals = new Map<OpenTrap, Watch | undefined>();
  private nextId = 1;

  constructor(
    private readonly machine: Machine,
    private readonly layout: KernelLayout | undefined,
    private readonly rows: RowBuffer,
    private readonly names: CallNames,
    private readonly observer: TrapObserver,
    private readonly format: number,
  ) {}

  get watches(): Watch[] {
    return [...this.seals.values()].filter((watch) => watch !== undefined);
  }

  /** Whether a system call that has not returned has its frame here. */
  isInCall(frame: VirtualAddress): boolean {
    return this.open.get(frame)?.syscall !== undefined;
  }

  trapped(trap: Trap, pid: number | null, image: Image | undefined): void {
    const { step, cpu } = this.machine;
    const view = this.machine.inspect();
    const words = view.words();
    const { pc, vector, source, frame } = trap;
    const place = source === "exception" ? image?.placeOf(pc) : undefined;
    const row: Cell[] = [
      step,
      cpu,
      pid,
      trap.fromUser ? "user" : "kernel",
      pc,
      vector,
      trapName(trap),
      trap.errorCode ?? null,
    ];
    row.push(words[CR2] >>> 0, null, source, trap.reason ?? null, frame ?? null);
    row.push(place?.function ?? null, place?.file ?? null, place?.line ?? null);
    for (let register = EAX; register <= EDI; register++)
      row.push(register === ESP ? trap.stackPointer : words[register] >>> 0);
    row.push(this.nextId++);
    if (frame === undefined) {
      this.rows.add("traps", row);
      return;
    }
    const number = words[EAX];
    const syscall = isSyscall(trap)
      ? [step, null, pid, number, this.names.nameOf(number, image, pc), ...this.argumentsOf(trap, view), null]
      : undefined;
    const overwritten = this.open.get(frame);
    if (overwritten) this.abandon(overwritten);
    const isException = source === "exception";
    // In format 1, a return through a frame's place ended its trap, even if another thread of the process made it.
    const seal =
      isException && trap.fromUser && this.format > 1 ? view.translate(frame + SAVED_CODE_SEGMENT) : undefined;
    const suspect = isException ? this.observer.raised(trap, pid) : undefined;
    const opened = { pid, suspect, seal, isOverwritten: false, row, syscall };
    this.open.set(frame, opened);
    if (trap.fromUser && this.seals.size > 0) this.watchSeals();
    if (seal !== undefined) this.seals.set(opened, undefined);
  }

  returned(frame: VirtualAddress, pid: number | null): void {
    const trap = this.open.get(frame);
    if (!trap) return;
    this.open.delete(frame);
    // A new process starts by returning through a frame made for it, which may lie where a dead one's did.
    if ((trap.pid !== pid && trap.pid !== null) || trap.isOverwritten) {
      this.abandon(trap);
      return;
    }
    trap.row[TRAP_RETURN_STEP] = this.machine.step;
    if (trap.syscall) {
      trap.syscall[SYSCALL_RETURN_STEP] = this.machine.step;
      const result = this.machine.inspect().words()[EAX];
      trap.syscall[SYSCALL_RESULT] = result;
      const [name, first, second] = trap.syscall.slice(SYSCALL_NAME) as [string | null, number | null, number | null];
      if (pid !== null) this.observer.answered(pid, { name, first, second, result });
    }
    if (trap.suspect) this.observer.served(trap.suspect);
    this.unseal(trap);
    write(trap, this.rows);
  }

  /** Writes the traps that have not returned, as they stand. */
  flush(into: RowBuffer): void {
    for (const trap of this.open.values()) write(trap, into);
  }

  private abandon(trap: OpenTrap): void {
    if (trap.suspect) this.observer.abandoned(trap.suspect);
    this.unseal(trap);
    write(trap, this.rows);
  }

  private watchSeals(): void {
    for (const [trap, known] of this.seals) {
      if (known) continue;
      const hit = (): void => {
        trap.isOverwritten = true;
        this.unseal(trap);
      };
      const watch: Watch = { space: "physical", address: trap.seal as number, length: 2, on: "write", hit };
      this.seals.set(trap, watch);
      this.machine.watches.add(watch);
    }
  }

  private unseal(trap: OpenTrap): void {
    if (trap.seal === undefined) return;
    const watch = this.seals.get(trap);
    if (watch) this.machine.watches.remove(watch);
    this.seals.delete(trap);
  }

  private argumentsOf(trap: Trap, view: Inspector): Cell[] {
    const where = this.layout?.syscallArguments;
    return [0, 1, 2].map((index) => {
      if (where === undefined) return null;
      if (where !== "stack")
        return view.words()[(GENERAL_REGISTERS as readonly string[]).indexOf(where[index])] ?? null;
      const value = view.readNumber(trap.stackPointer + 4 * (index + 1));
      return value === undefined ? null : value | 0;
    });
  }
}

function write({ row, syscall }: OpenTrap, into: RowBuffer): void {
  into.add("traps", row);
  if (syscall) into.add("syscalls", syscall);
}
