import type { Architecture } from "../../arch/architecture.js";
import { factsOf } from "../../arch/traps.js";
import type { Inspector } from "../../emulator/core/inspector.js";
import type { Machine } from "../../emulator/core/machine.js";
import type { Watch } from "../../emulator/core/memory/watches.js";
import type { Trap } from "../../emulator/core/trap.js";
import type { PhysicalAddress, VirtualAddress } from "../../emulator/core/types.js";
import { type Cell, columnsOf } from "../format/schema.js";
import type { KernelView } from "../kernel/kernel-view.js";
import type { Image } from "../kernel/symbols.js";
import { platformOf } from "../platforms/index.js";
import type { Platform } from "../platforms/platform.js";
import type { CallNames } from "./call-names.js";
import { cellOfAddress } from "./exact-address.js";
import type { Suspect } from "./kill-log.js";
import { cellOfWord, type RowBuffer } from "./row-buffer.js";

const TRAP_RETURN_STEP = columnsOf("traps").indexOf("return_step");
const REGISTER_COLUMNS = columnsOf("traps").slice(columnsOf("traps").indexOf("line") + 1, -1);
const SYSCALL_RETURN_STEP = columnsOf("syscalls").indexOf("return_step");
const SYSCALL_NAME = columnsOf("syscalls").indexOf("name");
const SYSCALL_RESULT = columnsOf("syscalls").indexOf("result");

/** For a trap that the CPU has just entered. */
export function isSyscall({ traps }: Architecture, trap: Trap, view: Inspector): boolean {
  return trap.frame !== undefined && traps.describe(factsOf(trap, view)).kind === "system-call";
}

export function trapName(arch: Architecture, trap: Trap, view: Inspector): string {
  return isSyscall(arch, trap, view) ? "syscall" : arch.traps.nameOf(factsOf(trap, view));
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

/** The tables `traps` and `syscalls`. A row waits for its trap to return. */
export class TrapLog {
  /** By `keyOf`. */
  private readonly open = new Map<number, OpenTrap>();
  /** The exceptions in user mode that are open. Each gets a watch on its seal once another trap comes from user mode. */
  private readonly seals = new Map<OpenTrap, Watch | undefined>();
  private readonly platform: Platform;
  /** The DWARF number of the register in each of `REGISTER_COLUMNS`. */
  private readonly columnRegisters: (number | undefined)[];
  private nextId = 1;

  constructor(
    private readonly machine: Machine,
    private readonly arch: Architecture,
    private readonly kernel: KernelView,
    private readonly rows: RowBuffer,
    private readonly names: CallNames,
    private readonly observer: TrapObserver,
    private readonly format: number,
  ) {
    this.platform = platformOf(arch);
    this.columnRegisters = REGISTER_COLUMNS.map(
      (name) => arch.traps.savedRegisters.find(({ column }) => column === name)?.dwarf,
    );
  }

  get watches(): Watch[] {
    return [...this.seals.values()].filter((watch) => watch !== undefined);
  }

  get hasOpenCall(): boolean {
    return [...this.open.values()].some(({ syscall }) => syscall !== undefined);
  }

  /**
   * What matches a return to its trap, for a CPU that has just made either. Where the frames of user mode are not a
   * thread's own, that is the record of the process: `exec` keeps it, and threads do not share it.
   */
  keyOf(frame: number, isUser?: boolean): number {
    if (this.platform.hasUserFrames) return frame;
    const view = this.machine.inspect();
    return ((isUser ?? view.mode === "user") && this.kernel.currentRecord(view)) || frame;
  }

  /** Whether a system call that has not returned has this key. */
  isInCall(key: number): boolean {
    return this.open.get(key)?.syscall !== undefined;
  }

  trapped(trap: Trap, pid: number | null, image: Image | undefined): void {
    const { step, cpu } = this.machine;
    const view = this.machine.inspect();
    const { arch, platform } = this;
    const { pc, vector, source, frame } = trap;
    const place = source === "exception" ? image?.placeOf(pc) : undefined;
    const row: Cell[] = [
      step,
      cpu,
      pid,
      trap.fromUser ? "user" : "kernel",
      cellOfAddress(pc, view, platform),
      vector,
      trapName(arch, trap, view),
      trap.errorCode ?? null,
    ];
    row.push(cellOfAddress(view.faultAddress, view, platform), null, source, trap.reason ?? null);
    const stackPointer = Number.isSafeInteger(trap.stackPointer)
      ? trap.stackPointer
      : cellOfWord(view.generalRegister(arch.registers.stackPointer));
    row.push(frame === trap.stackPointer ? stackPointer : (frame ?? null));
    row.push(place?.function ?? null, place?.file ?? null, place?.line ?? null);
    for (const dwarf of this.columnRegisters) {
      if (dwarf === arch.registers.stackPointer) row.push(stackPointer);
      else row.push(dwarf === undefined ? null : cellOfWord(view.generalRegister(dwarf)));
    }
    row.push(this.nextId++);
    if (platform.registerRow) this.rows.add("trap_registers", platform.registerRow(step, view));
    if (frame === undefined) {
      this.rows.add("traps", row);
      return;
    }
    const number = arch.traps.callNumber(view);
    const syscall = isSyscall(arch, trap, view)
      ? [step, null, pid, number, this.names.nameOf(number, image, pc), ...this.argumentsOf(trap, view), null]
      : undefined;
    const key = this.keyOf(frame, trap.fromUser);
    const overwritten = this.open.get(key);
    if (overwritten) this.abandon(overwritten);
    const isException = source === "exception";
    // In format 1, a return through a frame's place ended its trap, even if another thread of the process made it.
    const seal = isException && trap.fromUser && this.format > 1 ? arch.traps.sealOf(view, trap) : undefined;
    const suspect = isException ? this.observer.raised(trap, pid) : undefined;
    const opened = { pid, suspect, seal, isOverwritten: false, row, syscall };
    this.open.set(key, opened);
    if (trap.fromUser && this.seals.size > 0) this.watchSeals();
    if (seal !== undefined) this.seals.set(opened, undefined);
  }

  returned(frame: VirtualAddress, pid: number | null): void {
    const key = this.keyOf(frame);
    const trap = this.open.get(key);
    if (!trap) return;
    this.open.delete(key);
    // A new process starts by returning through a frame made for it, which may lie where a dead one's did.
    if ((trap.pid !== pid && trap.pid !== null) || trap.isOverwritten) {
      this.abandon(trap);
      return;
    }
    trap.row[TRAP_RETURN_STEP] = this.machine.step;
    if (trap.syscall) {
      trap.syscall[SYSCALL_RETURN_STEP] = this.machine.step;
      const result = this.signed(this.machine.inspect().generalRegister(this.arch.registers.result));
      trap.syscall[SYSCALL_RESULT] = result;
      const [name, first, second] = trap.syscall.slice(SYSCALL_NAME) as [string | null, Cell, Cell];
      if (pid !== null)
        this.observer.answered(pid, { name, first: rounded(first), second: rounded(second), result: Number(result) });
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

  private signed(word: bigint): number | bigint {
    return this.arch.elf.addressBytes === 8 ? cellOfWord(word) : Number(BigInt.asIntN(32, word));
  }

  private argumentsOf(trap: Trap, view: Inspector): Cell[] {
    const where = this.kernel.layout?.syscallArguments;
    return [0, 1, 2].map((index) => {
      if (where === undefined) return null;
      const size = this.arch.elf.addressBytes;
      const value =
        where === "stack"
          ? view.readNumber(
              trap.stackPointer + size * (index + 1),
              size,
              view.userRoot === view.root ? undefined : view.userRoot,
            )
          : view.register(where[index] ?? "");
      return value === undefined ? null : this.signed(BigInt(value));
    });
  }
}

function rounded(cell: Cell): number | null {
  return cell === null ? null : Number(cell);
}

function write({ row, syscall }: OpenTrap, into: RowBuffer): void {
  into.add("traps", row);
  if (syscall) into.add("syscalls", syscall);
}
