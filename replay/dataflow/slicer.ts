/** The two questions of a backward slice: which step set this value, and which branches led to this step. */

import type { Architecture } from "../../arch/architecture.js";
import type { Dataflow, Definition, Executed, MemoryUse, RegisterUse, Use } from "../../arch/dataflow.js";
import type { Step } from "../../emulator/core/types.js";
import type { TrapRow } from "../rows.js";
import type { SearchOptions } from "../stop-condition.js";
import type { Timeline } from "../timeline.js";
import type { Trace } from "../trace.js";
import { History } from "./history.js";

/** A store this close is found by reading steps; one further back, by a watch. */
const NEAR_STEPS = 400;
/** How many steps are read in search of one register's definition, those of other CPUs included. */
const MAX_REGISTER_STEPS = 400_000;
/** How many instructions of its own an activation is followed back through. */
const MAX_ACTIVATION_STEPS = 400;

export type SliceOptions = Pick<SearchOptions, "signal" | "onProgress">;

export function isBranch({ flow, trap }: Executed): boolean {
  return flow === "branch" && !trap;
}

/** Every method may move the timeline, and throws the signal's reason once that is aborted. */
export class Slicer {
  readonly history: History;
  readonly arch: Architecture;
  readonly dataflow: Dataflow;
  /** No definition is looked for before this step. */
  horizon: Step = 0;

  constructor(
    readonly timeline: Timeline,
    private readonly options: SliceOptions = {},
  ) {
    this.history = new History(timeline);
    this.arch = timeline.trace.arch;
    this.dataflow = this.arch.dataflow;
  }

  /** The step that set a value. Undefined if none did from `since` on. */
  async definitionOf(use: Use, since: Step = 0): Promise<Definition | undefined> {
    this.options.signal?.throwIfAborted();
    const from = Math.max(since, this.horizon);
    return use.kind === "register" ? this.ofRegister(use, from) : this.ofMemory(use, from);
  }

  /** The step before this one on its CPU. */
  previousOnCpu({ step, cpu }: Pick<Executed, "step" | "cpu">): Executed | undefined {
    for (let earlier = step - 1; earlier >= Math.max(step - MAX_REGISTER_STEPS, 0); earlier--) {
      const executed = this.history.at(earlier);
      if (executed.cpu === cpu) return executed;
    }
    return undefined;
  }

  /**
   * The earlier instructions of the same activation of a function, latest first. A call stands for all that it ran,
   * context switches included, and interrupts are passed over. The last is the call or trap that began the activation.
   */
  async *activationBefore(from: Pick<Executed, "step" | "cpu">): AsyncGenerator<{ at: Executed; isEntry: boolean }> {
    let at = this.previousOnCpu(from);
    for (let count = 0; at && count < MAX_ACTIVATION_STEPS; count++) {
      if (at.trap || at.flow === "call") {
        yield { at, isEntry: true };
        return;
      }
      if (at.flow === "return") at = await this.callThatMade(this.dataflow.destinationOf(at));
      else if (at.flow === "trap-return") at = this.trapStepOf(at);
      if (!at) return;
      if (!at.trap) yield { at, isEntry: false };
      at = this.previousOnCpu(at);
    }
  }

  /** The conditional jumps that an activation ran before a step, latest first, each jump once. */
  async *branchesBefore(from: Pick<Executed, "step" | "cpu">): AsyncGenerator<Executed> {
    const seen = new Set<number>();
    for await (const { at } of this.activationBefore(from)) {
      if (!isBranch(at)) continue;
      if (seen.has(at.pc)) return;
      seen.add(at.pc);
      yield at;
    }
  }

  /** What a branch compared: the registers that it reads, or what its flags were made from. */
  async operandsOf(branch: Executed): Promise<Use[]> {
    const operands: Use[] = [];
    for (const use of this.dataflow.conditionOf(branch)) {
      if (!this.dataflow.flags.has(use.register)) operands.push(use);
      else operands.push(...((await this.definitionOf(use))?.sources ?? []));
    }
    return operands;
  }

  /** The call that made a return address. It is followed out of the link register and back, but through no other copy. */
  async callThatMade(address: Use | undefined): Promise<Executed | undefined> {
    const isLink = (use: Use): boolean => use.kind === "register" && use.register === this.dataflow.linkRegister;
    for (let use = address; use; ) {
      const definition = await this.definitionOf(use);
      if (definition?.at.flow === "call") return definition.at;
      const source = definition?.how === "copy" ? definition.sources[0] : undefined;
      use = source && (isLink(use) || isLink(source)) ? source : undefined;
    }
    return undefined;
  }

  private trapOf({ step, endedFrame }: Executed): TrapRow | undefined {
    const trap = this.timeline.trace.get<TrapRow>(
      "SELECT * FROM traps WHERE step < ? AND frame = ? ORDER BY step DESC LIMIT 1",
      step,
      endedFrame ?? null,
    );
    return trap?.return_step === step ? trap : undefined;
  }

  private trapStepOf(exit: Executed): Executed | undefined {
    const trap = this.trapOf(exit);
    return trap && this.history.at(trap.step);
  }

  private ofRegister(use: RegisterUse, since: Step): Definition | undefined {
    const { register } = use;
    let { cpu } = use;
    for (let step = use.step - 1, read = 0; step >= since && read < MAX_REGISTER_STEPS; step--, read++) {
      const at = this.history.at(step);
      if (at.cpu !== cpu) continue;
      const definition = this.dataflow.registerDefinition(at, register);
      if (definition) return definition;
      const trap = at.endedFrame === undefined ? undefined : this.trapOf(at);
      if (trap && survives(this.timeline.trace, register, trap, at)) {
        // A string instruction that faults has moved its registers, so the trap's own step is read too.
        step = trap.step + 1;
        cpu = trap.cpu;
      }
    }
    return undefined;
  }

  private async ofMemory(use: MemoryUse, since: Step): Promise<Definition | undefined> {
    const edge = Math.max(use.step - NEAR_STEPS, since);
    for (let step = use.step - 1; step >= edge; step--) {
      const definition = this.dataflow.memoryDefinition(this.history.at(step), use);
      if (definition) return definition;
    }
    if (edge <= since) return undefined;
    this.timeline.seek(edge);
    const stop = await this.timeline.runBackward(
      { watches: [{ space: "physical", address: use.physical, length: use.length, on: "write" }] },
      { ...this.options, limit: since },
    );
    this.options.signal?.throwIfAborted();
    return stop.kind === "hit" ? this.dataflow.memoryDefinition(this.history.at(stop.hit.step), use) : undefined;
  }
}

/** Whether a handler gave a register back as it found it. A system call's result is new even if it is equal. */
function survives(trace: Trace, register: number, trap: TrapRow, exit: Executed): boolean {
  const { arch } = trace;
  if (arch.dataflow.flags.has(register)) return true;
  if (arch.dataflow.carriers.has(register)) return false;
  if (register === arch.registers.result && trap.source === "software") return false;
  return trace.registersOfTrap(trap).get(register) === exit.after[register];
}
