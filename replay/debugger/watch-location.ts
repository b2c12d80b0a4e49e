import type { Inspector } from "../../emulator/core/inspector.js";
import { PAGE_SIZE, type PhysicalAddress, type VirtualAddress } from "../../emulator/core/types.js";
import {
  evaluatePlace,
  formatValue,
  type MemoryRange,
  type Scope,
  sameContents,
  type Value,
} from "../expressions/index.js";
import { checkedSize, extractBits } from "../expressions/value.js";
import { physicalFor, rootHolding } from "../roots.js";
import type { Hit, WatchRange } from "../stop-condition.js";
import { expressionOf } from "./arguments.js";
import { type Breakpoint, type BreakpointDefinition, type Direction, type Report, titleOf } from "./breakpoint.js";
import type { Context } from "./command.js";
import { CommandError } from "./errors.js";
import { scopeOf } from "./scope.js";

export type WatchKind = "watchpoint" | "read watchpoint" | "access watchpoint";
export type Watched = Pick<BreakpointDefinition, "arm" | "conditionScope">;
type WatchHit = Extract<Hit, { kind: "watch" }>;

const ACCESS_OF_KIND = { watchpoint: "write", "read watchpoint": "read", "access watchpoint": "access" } as const;

/** A range for each page: physical where it is mapped to RAM, and otherwise virtual. */
export function rangesOf(
  view: Inspector,
  { address, length }: MemoryRange,
  on: WatchRange["on"],
  root?: number,
): WatchRange[] {
  const ranges: WatchRange[] = [];
  for (let at = address; at < address + length; ) {
    const part = Math.min(address + length - at, PAGE_SIZE - (at % PAGE_SIZE));
    const physical = root === undefined ? view.translate(at) : view.walk(at, root).physical;
    const place =
      physical !== undefined && view.isRam(physical) ? ({ space: "physical", address: physical } as const) : undefined;
    ranges.push({ space: "virtual", address: at, ...place, length: part, on });
    at += part;
  }
  return ranges;
}

/** Where a hit's `before` belongs within its range. */
function offsetOf({ range, access }: WatchHit): number {
  return Math.max((range.space === "virtual" ? access.virtual : access.physical) - range.address, 0);
}

/** The bytes that a hit covers, as they are now. */
function bytesNow(view: Inspector, hit: WatchHit): Uint8Array | undefined {
  const start = hit.range.space === "virtual" ? hit.access.virtual : hit.access.physical;
  return view.readPhysical(hit.access.physical + Math.max(hit.range.address - start, 0), hit.before?.length ?? 0);
}

export function changesMemory(view: Inspector, hit: WatchHit): boolean {
  const after = bytesNow(view, hit);
  return hit.access.write && (!after || !hit.before || Buffer.compare(after, hit.before) !== 0);
}

/** As in gdb, "old" and "new" follow the direction of travel. */
export function changeReport(self: Breakpoint, direction: Direction, earlier: string, later: string): Report {
  const [from, to] = direction === "forward" ? [earlier, later] : [later, earlier];
  return { lines: [`${titleOf(self)}: ${self.what}`, `Old value = ${from}`, `New value = ${to}`] };
}

/** The tables through which the selected frame sees an address, now and while other code runs. */
export function frozenRoots({
  cursor,
  timeline,
  trace,
}: Context): (address: VirtualAddress) => PhysicalAddress | undefined {
  const view = timeline.view(cursor.position.cpu);
  const own = cursor.frame.mode === "user" ? view.userRoot : undefined;
  return (address) => {
    const kernel = rootHolding(trace, view, "kernel", address);
    const isKernels = trace.arch.paging.kernelHasOwnRoot && view.isRam(view.translate(address, kernel) ?? -1);
    return own !== undefined && (!isKernels || view.translate(address, own) !== undefined) ? own : kernel;
  };
}

/** The selected frame as it is now, which stays good for its locals in memory while other code runs. */
export function frozenScope(context: Context): Scope {
  const scope = scopeOf(context);
  const { frames, position } = context.cursor;
  const { general, based } = scope.arch.registers;
  const registers = new Map(general.map((name) => [name, scope.register(name)]));
  const bases = new Map(based?.registers.map((name) => [name, scope.segmentBase?.(name)]));
  const rootAt = frozenRoots(context);
  const { cfa } = frames[position.frame];
  const view = context.timeline.view(position.cpu);
  return {
    ...scope,
    register: (name) => registers.get(name),
    segmentBase: (name) => bases.get(name),
    cfa: () => cfa,
    readMemory: (address, length) => view.read(address, length, rootAt(address)),
  };
}

export function watchLocation(context: Context, text: string, kind: WatchKind): Watched {
  const { timeline, trace, cursor } = context;
  const { type, place } = evaluatePlace(expressionOf(text, context), scopeOf(context));
  if (place.kind !== "memory" || place.length === 0) {
    const where = place.kind === "register" ? `is in register $${place.register}` : "is not in memory";
    throw new CommandError(`"${text}" ${where} here, so it has no location to watch. Try plain "watch", or "origin".`);
  }
  checkedSize(type);
  // A program's address, named from a kernel frame, has to catch the kernel's copies to it too.
  const mode =
    physicalFor(trace, cursor.view, cursor.frame.mode, place.address) === undefined ? "user" : cursor.frame.mode;
  const ranges = rangesOf(
    cursor.view,
    place,
    ACCESS_OF_KIND[kind],
    rootHolding(trace, cursor.view, mode, place.address),
  );
  const [pid, root] = [cursor.process?.pid, cursor.view.userRoot];
  const frozen = frozenScope(context);
  const isUserPage = place.address < (cursor.process?.size ?? 0);
  /** A page that is not mapped yet has no physical place, so it is watched in this process's address space. */
  const isOurs = (view: Inspector): boolean =>
    !isUserPage || (pid === undefined ? view.userRoot === root : trace.kernel.currentPid(view) === pid);
  const valueIn = (bytes: Uint8Array): Value => ({
    type,
    place,
    bytes: place.bits ? extractBits(bytes, place.bits, type) : bytes,
  });

  const accepts = (hit: Hit): boolean => {
    if (hit.kind !== "watch" || !ranges.includes(hit.range)) return false;
    const view = timeline.view(hit.cpu);
    if (hit.range.space === "virtual" && !isOurs(view)) return false;
    if (kind !== "watchpoint") return true;
    return changesMemory(view, hit) && (!place.bits || !sameContents(...valuesAround(hit, true)));
  };
  /** The whole value before and after a hit, from the timeline's place on one side of it. */
  function valuesAround(hit: WatchHit, isAfter: boolean): [Value, Value] {
    const read = (): Uint8Array => {
      const view = timeline.view(hit.cpu);
      const parts = ranges.map(
        ({ space, address, length }) =>
          (space === "virtual" ? view.read(address, length) : view.readPhysical(address, length)) ??
          new Uint8Array(length),
      );
      return new Uint8Array(Buffer.concat(parts));
    };
    if (!isAfter) timeline.seek(hit.step + 1);
    const after = read();
    if (!isAfter) timeline.seek(hit.step);
    const before = after.slice();
    const start = ranges.slice(0, ranges.indexOf(hit.range)).reduce((sum, { length }) => sum + length, 0);
    before.set(hit.before ?? [], start + offsetOf(hit));
    return [valueIn(before), valueIn(after)];
  }
  return {
    conditionScope: () => frozen,
    arm: (direction, self) => ({
      watches: ranges,
      accepts,
      report(hit) {
        const values = valuesAround(hit as WatchHit, direction === "forward");
        const [earlier, later] = values.map((value) => formatValue(value, frozen));
        if (!sameContents(...values)) return changeReport(self, direction, earlier, later);
        return { lines: [`${titleOf(self)}: ${self.what}`, `Value = ${later}`] };
      },
    }),
  };
}
