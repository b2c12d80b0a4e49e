/** What it takes to add a function to SQL. */

import { addressIn, addressLimit } from "../../arch/addresses.js";
import { BadInput } from "../../base/bad-input.js";
import { integerOfBytes } from "../../debuginfo/index.js";
import type { Step, VirtualAddress } from "../../emulator/core/types.js";
import type { Image } from "../../recorder/kernel/symbols.js";
import { cellOfWord } from "../../recorder/logs/row-buffer.js";
import { Timeline } from "../timeline.js";
import type { Trace } from "../trace.js";
import type { SqlValue } from "./protocol.js";

export type Result = SqlValue | boolean | undefined;

export interface Context {
  readonly trace: Trace;
  /** Made on first use, and shared by all functions. */
  readonly timeline: Timeline;
  onProgress(step: Step): void;
  /** The timeline, at a step. */
  at(step: Step): Timeline;
}

export interface Definition {
  name: string;
  /** An optional one ends in `?`. */
  parameters: readonly string[];
  description: string;
}

/** It is not called if an argument is NULL: the result is then NULL too. */
export interface ScalarFunction extends Definition {
  value(given: Arguments, context: Context): Result;
}

export interface TableFunction extends Definition {
  columns: readonly string[];
  /**
   * Between two rows another function may move the timeline, and SQLite may drop the iterator without a word. So it
   * gathers some rows, leaves nothing attached to the machine, and only then yields them.
   */
  rows(given: Arguments, context: Context): Iterable<Result[]>;
}

export function createContext(trace: Trace, onProgress: (step: Step) => void): Context {
  let timeline: Timeline | undefined;
  return {
    trace,
    onProgress,
    get timeline() {
      timeline ??= new Timeline(trace);
      return timeline;
    },
    at(step) {
      onProgress(step);
      this.timeline.seek(step);
      return this.timeline;
    },
  };
}

/** Up to eight little-endian bytes as SQLite holds them, and as a number where that is exact. */
export function integerCell(bytes: Uint8Array): number | bigint {
  return cellOfWord(integerOfBytes(bytes));
}

export function signatureOf({ name, parameters }: Definition): string {
  return `${name}(${parameters.map((parameter) => parameter.replace(/(.*)\?$/, "[$1]")).join(", ")})`;
}

/** The arguments of one call. Each accessor checks its argument, and names it in the error. */
export class Arguments {
  constructor(
    private readonly definition: Definition,
    private readonly values: readonly unknown[],
    private readonly trace: Trace,
  ) {
    const { parameters } = definition;
    if (values.length > parameters.length) throw this.error("too many arguments");
    const missing = parameters.find((parameter, index) => !this.has(index) && !parameter.endsWith("?"));
    if (missing) throw this.error(`${missing} is missing`);
  }

  error(message: string): BadInput {
    return new BadInput(`${signatureOf(this.definition)}: ${message}`);
  }

  has(index: number): boolean {
    return this.values[index] !== undefined;
  }

  raw(index: number): unknown {
    return this.values[index];
  }

  integer(index: number, least = Number.NEGATIVE_INFINITY, most = Number.POSITIVE_INFINITY): number {
    const given = this.values[index];
    const value = typeof given === "bigint" ? Number(given) : given;
    if (typeof value !== "number" || !Number.isInteger(value)) throw this.mustBe(index, "an integer");
    if (value < least || value > most) throw this.mustBe(index, `from ${least} to ${most}, not ${value}`);
    return value;
  }

  /** As wide as a register. A negative number stands for the same bits, as in the arguments of a system call. */
  word(index: number): bigint {
    const { arch } = this.trace;
    const given = this.values[index];
    const checked = this.integer(index, -addressLimit(arch) / 2, addressLimit(arch) - 1);
    return BigInt.asUintN(8 * arch.elf.addressBytes, typeof given === "bigint" ? given : BigInt(checked));
  }

  address(index: number): VirtualAddress {
    return addressIn(this.trace.arch, this.word(index));
  }

  step(index: number): Step {
    return this.integer(index, 0, this.trace.steps);
  }

  text(index: number): string {
    const value = this.values[index];
    if (typeof value !== "string") throw this.mustBe(index, "text in single quotes");
    return value;
  }

  /** The kernel or a program, by name. By default the kernel. */
  image(index: number): Image | undefined {
    if (!this.has(index)) return this.trace.symbols.kernel;
    const wanted = this.text(index);
    return this.trace.symbols.all.find(({ name }) => name === wanted);
  }

  mustBe(index: number, what: string): BadInput {
    return this.error(`${this.definition.parameters[index].replace("?", "")} must be ${what}`);
  }
}
