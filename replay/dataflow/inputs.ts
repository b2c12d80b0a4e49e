/** The backward slice of a value or a decision, as far as the loads from long-lived memory that fed it. */

import type { Executed } from "../../arch/dataflow.js";
import { type Definition, isOnStack, type MemoryUse, type Use } from "../../arch/dataflow.js";
import { PAGE_SIZE, type Step } from "../../emulator/core/types.js";
import type { Slicer } from "./slicer.js";

const MAX_DEFINITIONS = 120;
/** How many branches, from a function's return backward, may have chosen the constant that it returns. */
const MAX_DECIDING_BRANCHES = 3;
/** A value that was stored this shortly before it was loaded only passed through memory. */
const PASSING_STEPS = 60;
/** How far the caller may run between a return and its use of the result. */
const MAX_RESULT_STEPS = 200;

export interface InputOptions {
  /** Definitions before this step are not followed. */
  since: Step;
  /** Follow every branch that may have chosen a constant result, and not only the last one that read any state. */
  generous?: boolean;
}

class InputWalk {
  private readonly seen = new Set<string>();

  constructor(
    private readonly slicer: Slicer,
    private readonly options: InputOptions,
  ) {}

  /** `returnedAt` is the return that handed the value to the code that used it, if one did. */
  async *from(use: Use, returnedAt?: Executed): AsyncGenerator<MemoryUse> {
    const key = `${use.step} ${use.kind === "memory" ? use.physical : use.register}`;
    if (this.seen.has(key) || this.seen.size >= MAX_DEFINITIONS) return;
    this.seen.add(key);
    let { since } = this.options;
    const reader = use.kind === "memory" ? this.slicer.history.at(use.step) : undefined;
    if (reader && use.kind === "memory" && !isOnStack(reader, use.virtual)) {
      yield use;
      since = Math.max(since, use.step - PASSING_STEPS);
      // Where the lowest page is mapped, a null pointer reads a value like any other. Then the pointer is what matters.
      if (use.virtual < PAGE_SIZE)
        for (const pointer of this.slicer.dataflow.addressUses(reader)) yield* this.from(pointer);
    }
    const definition = await this.slicer.definitionOf(use, since);
    if (!definition) return;
    const returned = this.returnBetween(definition, use) ?? returnedAt;
    if (definition.choice) yield* this.from(definition.choice);
    if (definition.how === "constant" && returned) yield* this.decisionsBefore(returned);
    // Narrowing a truth value leaves it the constant that it was.
    const { how, sources } = definition;
    const isPassedOn = how === "copy" || (sources.length === 1 && sources[0].value === use.value);
    for (const source of sources) yield* this.from(source, isPassedOn ? returned : undefined);
  }

  private returnBetween({ at }: Definition, use: Use): Executed | undefined {
    if (use.kind !== "register" || use.register !== this.slicer.arch.registers.result) return undefined;
    for (let step = at.step + 1; step < Math.min(use.step, at.step + MAX_RESULT_STEPS); step++) {
      const executed = this.slicer.history.ahead(step);
      if (executed.cpu === at.cpu && executed.flow === "return") return executed;
    }
    return undefined;
  }

  private async *decisionsBefore(ret: Executed): AsyncGenerator<MemoryUse> {
    let count = 0;
    for await (const branch of this.slicer.branchesBefore(ret)) {
      let readsState = false;
      for (const condition of this.slicer.dataflow.conditionOf(branch)) {
        for await (const input of this.from(condition)) {
          readsState = true;
          yield input;
        }
      }
      if (++count === MAX_DECIDING_BRANCHES || (readsState && !this.options.generous)) return;
    }
  }
}

/**
 * The loads, from anywhere but the stack, that values depend on: through arithmetic, copies, arguments and results,
 * and through the branches that made a function return a constant. The slice grows only as far as it is read.
 */
export async function* inputsOf(
  slicer: Slicer,
  roots: readonly Use[],
  options: InputOptions,
): AsyncGenerator<MemoryUse> {
  const walk = new InputWalk(slicer, options);
  for (const root of roots) yield* walk.from(root);
}
