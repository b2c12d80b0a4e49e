import { wrapped } from "../../arch/addresses.js";
import type { Machine } from "../../emulator/core/machine.js";
import type { MachineListener } from "../../emulator/core/machine-types.js";
import type { Trap } from "../../emulator/core/trap.js";
import type { Step, u8, VirtualAddress } from "../../emulator/core/types.js";
import type { KernelView } from "../kernel/kernel-view.js";
import { CODE_ALIASES, type Symbols } from "../kernel/symbols.js";
import { platformOf } from "../platforms/index.js";
import type { Platform } from "../platforms/platform.js";
import { CallNames } from "./call-names.js";
import { ConsoleLog } from "./console-log.js";
import { cellOfAddress } from "./exact-address.js";
import { TABLE_LOGS } from "./index.js";
import { KillLog } from "./kill-log.js";
import { LaunchLog } from "./launch-log.js";
import { ProcessLog } from "./process-log.js";
import { cellOfWord, RowBuffer } from "./row-buffer.js";
import type { TableLog } from "./table-log.js";
import { TrapLog, type TrapObserver } from "./trap-log.js";

/** Turns what a machine does, from power-on, into the rows of the event tables. */
export class EventLog implements MachineListener {
  /** Final rows, in an order that depends on the run alone. */
  readonly rows = new RowBuffer();
  readonly processes: ProcessLog;
  readonly traps: TrapLog;
  /** The programs that are known to be shells, for the owner to add to. */
  readonly shells = new Set<string>();
  readonly kills: KillLog;
  readonly launches: LaunchLog;
  readonly console = new ConsoleLog(this.rows);
  readonly pageTables: TableLog;
  /** The steps of exceptions, for the owner to take. */
  readonly faults: Step[] = [];
  isAttached = false;
  private readonly platform: Platform;
  private controlWrites = 0;

  constructor(
    private readonly machine: Machine,
    kernel: KernelView,
    private readonly symbols: Symbols,
    pinnedTables: ReadonlySet<number>,
    format: number,
  ) {
    this.platform = platformOf(symbols.arch);
    this.processes = new ProcessLog(machine, kernel, symbols, this.rows);
    const kills = new KillLog(machine, symbols.arch, kernel, this.processes, this.shells, this.rows);
    this.kills = kills;
    this.launches = new LaunchLog(symbols, this.shells);
    const observer: TrapObserver = {
      raised: (trap, pid) => kills.raised(trap, pid),
      served: (suspect) => kills.served(suspect),
      abandoned: (suspect) => kills.abandoned(suspect),
      answered: (pid, { name, first, second, result }) => {
        if (name !== kernel.layout?.definition.execCall) kills.answered(pid, first, second, result);
        else if (result < 0 && first !== null)
          this.launches.failed(this.processes.incarnationOf(pid), machine.inspect(), wrapped(symbols.arch, first));
      },
    };
    const names = new CallNames(kernel.layout, symbols.kernel?.debug);
    this.traps = new TrapLog(machine, symbols.arch, kernel, this.rows, names, observer, format);
    this.pageTables = new TABLE_LOGS[symbols.arch.name](machine, () => this.processes.pid(), this.rows, pinnedTables);
  }

  attach(): void {
    this.isAttached = true;
    this.machine.listeners.add(this);
    this.machine.writeLog.listener = this.pageTables;
    for (const watch of [...this.processes.watches, ...this.traps.watches]) this.machine.watches.add(watch);
  }

  detach(): void {
    this.isAttached = false;
    this.machine.listeners.delete(this);
    this.machine.writeLog.listener = undefined;
    for (const watch of [...this.processes.watches, ...this.traps.watches]) this.machine.watches.remove(watch);
  }

  /** Writes the rows that are not complete yet, as they stand. Their final form replaces them. */
  flush(into: RowBuffer): void {
    this.processes.flush(into);
    this.traps.flush(into);
    this.kills.flush(into);
    this.console.flush(into);
  }

  finish(): void {
    this.flush(this.rows);
    this.pageTables.finish();
    this.detach();
  }

  trapped(trap: Trap): void {
    this.noteKernelCode(this.machine.inspect().pc);
    const image = trap.fromUser ? this.processes.crossedUserBoundary() : this.symbols.kernel;
    this.traps.trapped(trap, this.processes.pid(), image);
    if (trap.source === "exception" && this.faults.at(-1) !== this.machine.step) this.faults.push(this.machine.step);
  }

  returnedFromTrap(frame: VirtualAddress): void {
    this.noteKernelCode(this.machine.instructionAddress);
    if (this.machine.inspect().mode === "user") this.processes.crossedUserBoundary();
    this.traps.returned(frame, this.processes.pid());
  }

  controlRegisterWritten(register: string, old: bigint, value: bigint): void {
    const { step, cpu, instructionAddress } = this.machine;
    this.rows.add("cr_writes", [
      step,
      cpu,
      this.processes.pid(),
      cellOfAddress(instructionAddress, this.machine.inspect(), this.platform),
      register,
      cellOfWord(old),
      cellOfWord(value),
      ++this.controlWrites,
    ]);
    const { paging } = this.symbols.arch;
    if (register !== paging.rootRegister) return;
    const root = paging.rootOf(value);
    this.processes.rootLoaded(root);
    this.pageTables.rootLoaded(root);
  }

  /** Where programs have tables of their own, traps come and go through a page that is mapped into each. */
  private noteKernelCode(pc: VirtualAddress): void {
    const { kernel, arch } = this.symbols;
    if (arch.paging.kernelHasOwnRoot && kernel?.noteCodeAt(this.machine.inspect(), pc))
      this.rows.add("meta", [CODE_ALIASES, JSON.stringify([...kernel.aliases])]);
  }

  serialOutput(byte: u8): void {
    this.console.add(byte, this.machine.step, this.processes.pid());
  }
}
