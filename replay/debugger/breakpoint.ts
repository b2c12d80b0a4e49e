/** What breakpoints, watchpoints and catchpoints have in common, and the table that numbers them. */
import type { Step, VirtualAddress } from "../../emulator/core/types.js";
import type { Image } from "../../recorder/kernel/symbols.js";
import type { Expression, NameScope, Scope } from "../expressions/index.js";
import type { Hit, WatchRange } from "../stop-condition.js";
import { CommandError } from "./errors.js";

export type Direction = "forward" | "backward";

export interface CodeLocation {
  address: VirtualAddress;
  /** The breakpoint fires only where this image is loaded. */
  image: Image | undefined;
  function: string | undefined;
  file: string | undefined;
  line: number | undefined;
  /** How many of the inlined calls that begin at the address a stop here is inside. */
  entered: number;
}

/** What to say about a stop. `heading` goes before the frame, on its line. */
export interface Report {
  lines: string[];
  heading?: string;
  entered?: number;
}

/** A moment that is known from the trace's tables, without running. */
export interface RecordedEvent {
  step: Step;
  cpu: number;
  /** Called with the timeline at `step`. */
  report(): Report;
  /** The breakpoint ends here, whatever its condition. */
  expires?: boolean;
}

/** A breakpoint that is set for one search, from where the timeline is. */
export interface Trigger {
  addresses?: readonly VirtualAddress[];
  watches?: readonly WatchRange[];
  /** The nearest event in the search's direction. */
  event?: RecordedEvent | undefined;
  /** Called in mid-run with every hit of the search, so it must be quick and change nothing. */
  accepts?(hit: Hit): boolean;
  /** Called once the timeline rests at a hit that it accepted. Without a report, the search is set up again and goes on. */
  report?(hit: Hit): Report | undefined;
}

export interface BreakpointDefinition {
  kind: "breakpoint" | "watchpoint" | "read watchpoint" | "access watchpoint" | "catchpoint";
  what: string;
  locations: readonly CodeLocation[];
  /** Where the names in its condition are looked up. */
  names: readonly NameScope[];
  temporary?: boolean;
  condition?: Expression | undefined;
  pid?: number | undefined;
  program?: string | undefined;
  /** Where its condition is evaluated when a CPU stops. By default in that CPU's innermost frame. */
  conditionScope?(cpu: number): Scope;
  /** The search will go no further than `limit`. */
  arm(direction: Direction, self: Breakpoint, limit: Step): Trigger;
}

export interface Breakpoint extends BreakpointDefinition {
  readonly number: number;
  enabled: boolean;
  hits: number;
}

/** `Temporary breakpoint 2` */
export function titleOf({ kind, temporary, number }: Breakpoint): string {
  const words = temporary ? `temporary ${kind}` : kind;
  return `${words[0].toUpperCase()}${words.slice(1)} ${number}`;
}

export class BreakpointTable {
  private readonly byNumber = new Map<number, Breakpoint>();
  private nextNumber = 1;

  get all(): Breakpoint[] {
    return [...this.byNumber.values()];
  }

  get anyEnabled(): boolean {
    return this.all.some(({ enabled }) => enabled);
  }

  add(definition: BreakpointDefinition): Breakpoint {
    const breakpoint = { ...definition, number: this.nextNumber++, enabled: true, hits: 0 };
    this.byNumber.set(breakpoint.number, breakpoint);
    return breakpoint;
  }

  delete({ number }: Breakpoint): void {
    this.byNumber.delete(number);
  }

  /** Those that a list such as `1 3-5` names. An empty list names all. */
  select(list: string): Breakpoint[] {
    if (list === "") return this.all;
    return list.split(/\s+/).flatMap((word) => {
      const range = /^(\d+)(?:-(\d+))?$/.exec(word);
      if (!range) throw new CommandError(`"${word}" is not a breakpoint number.`);
      const [first, last] = [Number(range[1]), Number(range[2] ?? range[1])];
      const found = this.all.filter(({ number }) => number >= first && number <= last);
      if (found.length === 0) throw new CommandError(`No breakpoint number ${word}.`);
      return found;
    });
  }
}
