/** Watching an expression, which is evaluated again whenever the memory that it read changes. */

import type { FrameTarget, Variable } from "../../debuginfo/index.js";
import type { Step } from "../../emulator/core/types.js";
import { instructionsOf } from "../../recorder/kernel/function-code.js";
import { backtrace } from "../backtrace.js";
import {
  type Expression,
  ExpressionError,
  evaluate,
  evaluatePlace,
  formatValue,
  type MemoryRange,
  type Scope,
  sameContents,
  type Value,
} from "../expressions/index.js";
import { registerView } from "../expressions/registers.js";
import type { Hit, WatchRange } from "../stop-condition.js";
import { expressionOf } from "./arguments.js";
import { type Direction, titleOf } from "./breakpoint.js";
import type { Context } from "./command.js";
import { Cancelled, CommandError } from "./errors.js";
import { sessionScope } from "./scope.js";
import { changeReport, changesMemory, frozenRoots, frozenScope, rangesOf, type Watched } from "./watch-location.js";

/** A frame of which only its place on the stack is known. */
const FIXED_FRAME: FrameTarget = { register: () => undefined, readMemory: () => undefined, cfa: () => 0 };

/** The steps during which the selected frame exists. */
async function lifetimeOf(context: Context): Promise<Record<Direction, { step: Step; cpu: number } | undefined>> {
  const { timeline, cursor, signal, trace } = context;
  const { frames, frame, position, process } = cursor;
  const caller = frames.find((other, index) => index > position.frame && other.cfa !== frame.cfa && !other.tailCalled);
  const entry = frame.image?.debug.functionAt(frame.lookupPc)?.entry;
  const find = async (
    direction: Direction,
    pc: number | undefined,
    stackPointer: number,
  ): Promise<{ step: Step; cpu: number } | undefined> => {
    if (pc === undefined) return undefined;
    const accept = ({ cpu }: Hit): boolean => {
      const view = timeline.view(cpu);
      return (
        view.stackPointer === stackPointer &&
        (frame.mode === "kernel" || trace.kernel.currentPid(view) === process?.pid)
      );
    };
    timeline.seek(position.step + (direction === "forward" ? 0 : 1));
    const stop = { breakpoints: [pc], accept };
    const reason = await (direction === "forward"
      ? timeline.runForward(stop, { signal })
      : timeline.runBackward(stop, { signal }));
    if (reason.kind === "cancelled") throw new Cancelled();
    return reason.kind === "hit" ? reason.hit : undefined;
  };
  const stackPointer = caller?.stackPointer ?? 0;
  const lifetime = {
    forward: await find("forward", caller?.pc, stackPointer),
    backward: await find("backward", entry, stackPointer - trace.arch.calls.pushedBytes),
  };
  timeline.seek(position.step);
  return lifetime;
}

interface Reading {
  value: Value | undefined;
  text: string;
  reads: MemoryRange[];
}

function read(expression: Expression, scope: Scope): Reading {
  const reads: MemoryRange[] = [];
  try {
    const value = evaluate(expression, scope, reads);
    return { value, text: formatValue(value, scope), reads };
  } catch (error) {
    if (!(error instanceof ExpressionError)) throw error;
    return { value: undefined, text: "<unreadable>", reads };
  }
}

function differ({ value: a }: Reading, { value: b }: Reading): boolean {
  return a && b ? !sameContents(a, b) : a !== b;
}

export async function watchExpression(context: Context, text: string): Promise<Watched> {
  const { timeline, trace, cursor } = context;
  const expression = expressionOf(text, context);
  const frozen = frozenScope(context);
  const { frame, process, position } = cursor;
  evaluatePlace(expression, frozen);
  const words: string[] = text.match(/(?<![.>\w$])[$a-z_]\w*/gi) ?? [];
  const locals =
    frame.image?.debug.variablesAt(frame.lookupPc, frame.inlineDepth).filter(({ kind }) => kind !== "static") ?? [];
  const usesLocals = locals.some(({ name }) => words.includes(name));
  const usesRegisters = words.some((word) => word.startsWith("$") && registerView(trace.arch, word.slice(1)));
  if (usesRegisters) throw new CommandError('A register cannot be watched. "origin" says where its value came from.');
  if (!usesLocals && read(expression, frozen).reads.length === 0)
    throw new CommandError(`Cannot watch constant value "${text}".`);
  const lifetime = usesLocals ? await lifetimeOf(context) : undefined;
  const owner = frame.image?.debug.functionAt(frame.lookupPc);
  const inlined = frame.image?.debug.inlineStackAt(frame.lookupPc)[frame.inlineDepth];
  const rootAt = frozenRoots(context);

  /** The frame as it is now, if a CPU is on its stack. Its locals may have moved between registers. */
  const liveScope = (cpu: number): Scope | undefined => {
    const view = timeline.view(cpu);
    if (!usesLocals || (frame.mode === "user" && trace.kernel.currentPid(view) !== process?.pid)) return undefined;
    const frames = backtrace(timeline, cpu);
    const index = frames.findIndex(
      ({ cfa, image, lookupPc, inlineDepth }) =>
        cfa === frame.cfa && image === frame.image && image?.debug.inlineStackAt(lookupPc)[inlineDepth] === inlined,
    );
    return index < 0 ? undefined : sessionScope(context, view, frames, index);
  };
  const scopeAt = (cpu: number): Scope => liveScope(cpu) ?? frozen;
  // Optimised code keeps locals in registers, which only looking at each of the function's instructions can follow.
  const isInMemory = (local: Variable): boolean =>
    local.locate(owner?.entry ?? 0, FIXED_FRAME).kind === "memory" &&
    local.locate(frame.lookupPc, FIXED_FRAME).kind === "memory";
  const isPolled = locals.some((local) => words.includes(local.name) && !isInMemory(local));
  const addresses = isPolled && frame.image && owner ? [...instructionsOf(frame.image, owner).keys()] : [];

  return {
    conditionScope: scopeAt,
    arm(direction, self) {
      const known = read(expression, scopeAt(usesLocals ? timeline.cpu : position.cpu));
      const view = timeline.view(position.cpu);
      const locate = (range: MemoryRange): WatchRange[] => rangesOf(view, range, "write", rootAt(range.address));
      const watches = known.reads.flatMap(locate);
      const bound = lifetime?.[direction];
      const isOver = bound && (direction === "forward" ? bound.step <= timeline.step : bound.step >= timeline.step);
      const farewell = `${titleOf(self)} deleted because the program has left the block in which its expression is valid.`;
      const polled = (cpu: number): Reading | undefined => {
        const scope = liveScope(cpu);
        const now = scope && read(expression, scope);
        return now?.value && !now.value.missing ? now : undefined;
      };
      const other = lifetime?.[direction === "forward" ? "backward" : "forward"];
      const isAlive = (step: Step): boolean =>
        !other || (direction === "forward" ? step >= other.step : step <= other.step);
      return {
        addresses: isOver ? [] : addresses,
        watches: isOver ? [] : watches,
        event: bound && !isOver ? { ...bound, expires: true, report: () => ({ lines: [farewell] }) } : undefined,
        accepts(hit) {
          if (!isAlive(hit.step)) return false;
          if (hit.kind === "watch") return watches.includes(hit.range) && changesMemory(timeline.view(hit.cpu), hit);
          const now = addresses.includes(hit.address) ? polled(hit.cpu) : undefined;
          return now !== undefined && differ(known, now);
        },
        report(hit) {
          const now = read(expression, scopeAt(hit.cpu));
          if (!differ(known, now) || now.value?.missing) return undefined;
          return changeReport(self, "forward", known.text, now.text);
        },
      };
    },
  };
}
