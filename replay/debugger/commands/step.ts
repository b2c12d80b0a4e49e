import { wrapped } from "../../../arch/addresses.js";
import type { Architecture } from "../../../arch/architecture.js";
import type { Inspector } from "../../../emulator/core/inspector.js";
import { backtrace, type Frame } from "../../backtrace.js";
import type { Value } from "../../expressions/index.js";
import type { TrapRow } from "../../rows.js";
import { countOf } from "../arguments.js";
import type { Direction } from "../breakpoint.js";
import type { Command, Context } from "../command.js";
import { breathe } from "../cpu-turns.js";
import { describeTrap, numberedFrame, printStop } from "../describe.js";
import { CommandError } from "../errors.js";
import { LineStepper } from "../line-stepper.js";
import { locationNames, resolveLocation } from "../locations.js";
import { printInterruption, reportsHere } from "../search.js";
import { Interrupted, type Spot, Thread } from "../thread.js";
import { isAt } from "./break.js";
import { recordValue } from "./print.js";

const STEPS_BETWEEN_BREATHS = 64;

type Motion = (stepper: LineStepper, thread: Thread, direction: Direction) => Promise<unknown>;

function isSameFrame(a: Frame, b: Frame): boolean {
  return a.cfa === b.cfa && a.function === b.function && a.image === b.image;
}

/** Makes a motion `count` times, and says where it ended. False if something else stopped it first. */
async function move(context: Context, direction: Direction, count: number, motion: Motion): Promise<boolean> {
  const { cursor, timeline, trace } = context;
  const [before] = cursor.frames;
  const thread = new Thread(context);
  const stepper = new LineStepper(thread, cursor.position.entered);
  try {
    for (let done = 1; done <= count; done++) {
      await motion(stepper, thread, direction);
      const atBreakpoint = direction === "forward" && reportsHere(context, thread.cpu);
      if (atBreakpoint) throw new Interrupted(atBreakpoint);
      if (done % STEPS_BETWEEN_BREATHS === 0) await breathe(context);
    }
  } catch (error) {
    if (!(error instanceof Interrupted)) throw error;
    printInterruption(context, error.interruption);
    return false;
  }
  cursor.follow(thread.cpu, stepper.entered);
  const trap = trace.get<TrapRow>("SELECT * FROM traps WHERE step = ? AND cpu = ?", timeline.step - 1, thread.cpu);
  if (trap && direction === "forward")
    context.print(`Entered the kernel's handler: ${describeTrap(trace.arch, trap)}.`, trap.step);
  printStop(context, isSameFrame(before, cursor.frame) ? undefined : "");
  return true;
}

function repeated(motion: Motion): (direction: Direction) => Command["run"] {
  return (direction) => async (argument, context) => {
    await move(context, direction, countOf(argument, context), motion);
  };
}

function byInstruction(overCalls: boolean): Motion {
  return (stepper, thread, direction) => {
    stepper.entered = 0;
    if (!overCalls) return thread.machineStep(direction);
    return direction === "forward" ? thread.advance(true) : thread.retreat(true);
  };
}

function returnedValue(
  { calls }: Architecture,
  { image, lookupPc, inlined }: Frame,
  view: Inspector,
): Value | undefined {
  const signature = inlined ? undefined : image?.debug.functionAt(lookupPc)?.type;
  if (signature?.kind !== "function") return undefined;
  const type = signature.returns;
  const result = calls.resultAt(view, type);
  if (result?.kind !== "memory") return result && { type, bytes: result.bytes, place: { kind: "nowhere" } };
  const bytes = view.read(result.address, type.size);
  return bytes && { type, bytes, place: { ...result, length: type.size } };
}

/** A handler that the kernel started has no caller, and is left by a system call alone. It returns to no address. */
function exitOfHandler(arch: Architecture, frames: readonly Frame[], index: number): Spot | undefined {
  const { image, lookupPc, cfa, mode } = frames[index];
  const entry = image?.debug.functionAt(lookupPc)?.entry;
  const isHandler =
    index === frames.length - 1 && mode === "user" && entry !== undefined && entry !== image?.debug.entry;
  return isHandler && cfa !== undefined ? { pc: wrapped(arch, -1), stackPointer: cfa, mode } : undefined;
}

function finish(direction: Direction): Command["run"] {
  return async (_, context) => {
    const { frames, frame, position } = context.cursor;
    const exit = direction === "forward" ? exitOfHandler(context.trace.arch, frames, position.frame) : undefined;
    if (position.frame === frames.length - 1 && !exit)
      throw new CommandError('"finish" not meaningful in the outermost frame.');
    const phrase = direction === "forward" ? "Run till exit from" : "Run back to call of";
    context.print(`${phrase} ${numberedFrame(context, position.frame)}`);
    const hasLeft = await move(context, direction, 1, (stepper, thread) =>
      exit ? thread.runToReturn(exit) : stepper.leave(direction, frames, position.frame),
    );
    const value = hasLeft && direction === "forward" && returnedValue(context.trace.arch, frame, context.cursor.view);
    if (value) context.print(`Value returned is ${recordValue(context, value)}`);
  };
}

/** Like `next`, but a jump back to the top of a loop does not end it. Backward, it leaves the loop by its top. */
const outOfLoop: Motion = (stepper, thread, direction) => {
  const [{ image, lookupPc: from }] = thread.context.cursor.frames;
  const owner = image?.debug.functionAt(from);
  const skips = (pc: number): boolean =>
    (direction === "forward" ? pc < from : pc >= from) && image?.debug.functionAt(pc) === owner;
  return stepper[direction]({ overCalls: true, skips });
};

function until(anyFrame: boolean): (direction: Direction) => Command["run"] {
  return (direction) => async (argument, context) => {
    if (argument === "" && !anyFrame) return void (await move(context, direction, 1, outOfLoop));
    if (argument === "") throw new CommandError("Argument required (a location).");
    const locations = resolveLocation(context, argument);
    const { frames, frame, position } = context.cursor;
    const caller = frames.find(
      (other, index) => index > position.frame && other.cfa !== frame.cfa && !other.tailCalled,
    );
    await move(context, direction, 1, async (stepper, thread) => {
      const exits = caller ? (direction === "forward" ? [caller.pc] : thread.callsBefore(caller.pc)) : [];
      const isDeeper = (view: Inspector): boolean =>
        view.mode !== frame.mode || (backtrace(context.timeline, view.cpu, 1)[0].cfa ?? 0) < (frame.cfa ?? 0);
      const isReached = (view: Inspector): boolean => {
        if (context.timeline.step === position.step || !thread.isRunningOn(view)) return false;
        if (exits.includes(view.pc) && view.stackPointer === caller?.stackPointer) return true;
        return locations.some((location) => isAt(context, location, view)) && (anyFrame || !isDeeper(view));
      };
      const addresses = [...exits, ...locations.map(({ address }) => address)];
      const stackPointer = caller?.stackPointer;
      const exit =
        caller && stackPointer !== undefined
          ? { ...caller, stackPointer }
          : exitOfHandler(context.trace.arch, frames, position.frame);
      if (direction === "forward" && exit) await thread.runWithin(exit, { addresses, isReached }, frame.mode);
      else await thread.run(direction, { addresses, isReached }, frame.mode);
      stepper.entered = locations.find(({ address }) => address === thread.view.pc)?.entered ?? 0;
    });
  };
}

interface BothWays extends Pick<Command, "name" | "usage" | "complete"> {
  short: string | undefined;
  help: [forward: string, backward: string];
  run(direction: Direction): Command["run"];
}

function bothWays({ name, short, help, run, ...rest }: BothWays): Command[] {
  const common = { topic: "Running", ...rest } as const;
  return [
    { ...common, name, ...(short && { aliases: [short] }), help: help[0], run: run("forward") },
    {
      ...common,
      name: `reverse-${name}`,
      ...(short && { aliases: [`r${short}`] }),
      help: help[1],
      run: run("backward"),
    },
  ];
}

const FAMILIES: BothWays[] = [
  {
    name: "step",
    short: "s",
    usage: "[N]",
    help: [
      "Run to the next line, into calls and system calls.\nIt stays in its process: interrupts, served faults and other processes are passed over.",
      "Run back to the start of the previous line, into calls by their returns.",
    ],
    run: repeated((stepper, _, direction) => stepper[direction]({ overCalls: false })),
  },
  {
    name: "next",
    short: "n",
    usage: "[N]",
    help: [
      "Run to the next line, over calls.\nIt stays in its process, and only that process's breakpoints stop it early.",
      "Run back to the start of the previous line, over calls.",
    ],
    run: repeated((stepper, _, direction) => stepper[direction]({ overCalls: true })),
  },
  {
    name: "finish",
    short: "fin",
    help: [
      "Run until the selected frame returns, and print its value.",
      "Run back to the call that made the selected frame.",
    ],
    run: finish,
  },
  {
    name: "stepi",
    short: "si",
    usage: "[N]",
    help: ["Take this CPU's next step: an instruction, or the delivery of a trap.", "Take back this CPU's last step."],
    run: repeated(byInstruction(false)),
  },
  {
    name: "nexti",
    short: "ni",
    usage: "[N]",
    help: ["Run one instruction, over calls and traps.", "Take back one instruction, over calls and traps."],
    run: repeated(byInstruction(true)),
  },
  {
    name: "until",
    short: "u",
    usage: "[LOCATION]",
    complete: locationNames,
    help: [
      "Like next, but out of a loop; or run to a location in this frame.\nIt also stops when the frame returns.",
      "Like reverse-next, but out of a loop; or run back to a location in this frame.\nIt also stops at the frame's call.",
    ],
    run: until(false),
  },
  {
    name: "advance",
    short: undefined,
    usage: "LOCATION",
    complete: locationNames,
    help: [
      "Run to a location, here or in a callee, or until the frame returns.",
      "Run back to a location, here or in a callee, or to the frame's call.",
    ],
    run: until(true),
  },
];

export const STEP_COMMANDS: Command[] = FAMILIES.flatMap(bothWays);
