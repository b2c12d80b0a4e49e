import type { SyscallRow } from "../../rows.js";
import { numberOf } from "../arguments.js";
import type { Command, Context } from "../command.js";
import { describeMoment, describeTrap, numberedFrame, printSourceLine, printStop } from "../describe.js";
import { CommandError } from "../errors.js";
import { describeSyscall } from "../syscall.js";
import { variablesOf } from "../variables.js";

function selectFrame(context: Context, index: number): void {
  context.cursor.select(index);
  context.print(numberedFrame(context, index));
  printSourceLine(context);
}

function moveBy(sign: 1 | -1): Command["run"] {
  return (argument, context) => {
    const { frames, position } = context.cursor;
    const distance = sign * (argument === "" ? 1 : numberOf(argument, context));
    const index = Math.min(Math.max(position.frame + distance, 0), frames.length - 1);
    if (index === position.frame && distance > 0) throw new CommandError("Initial frame selected; you can't go up.");
    if (index === position.frame && distance < 0)
      throw new CommandError("Bottom (innermost) frame selected; you can't go down.");
    selectFrame(context, index);
  };
}

/** The line between the frames that a trap made and the one that it interrupted. */
function printTrapBoundary(context: Context, index: number): void {
  const { frames, view } = context.cursor;
  const { trap, mode, image } = frames[index];
  if (!trap && mode === frames[index - 1].mode) return;
  const call =
    trap?.name === "syscall" && context.trace.get<SyscallRow>("SELECT * FROM syscalls WHERE step = ?", trap.step);
  const cause = call
    ? `system call ${describeSyscall(context, call, view)}`
    : trap && describeTrap(context.trace.arch, trap);
  const code = mode === "kernel" ? "the kernel" : (image?.name ?? "user code");
  context.print(`    <${cause ? `${cause} from` : "return to"} ${code}>`, trap?.step);
}

export function printBacktrace(argument: string, context: Context): void {
  const { frames } = context.cursor;
  const countText = argument.replace(/(?:^|\s)-?full\b/, "").trim();
  const count = countText === "" ? frames.length : numberOf(countText, context);
  const first = count < 0 ? Math.max(frames.length + count, 0) : 0;
  const end = count < 0 ? frames.length : Math.min(count, frames.length);
  for (let index = first; index < end; index++) {
    if (index > first) printTrapBoundary(context, index);
    context.print(numberedFrame(context, index));
    if (countText === argument) continue;
    for (const { name, kind, value } of variablesOf(context, index))
      if (kind === "local") context.print(`        ${name} = ${value}`);
  }
  if (end < frames.length) context.print("(More stack frames follow...)");
}

export const STACK_COMMANDS: Command[] = [
  {
    name: "backtrace",
    aliases: ["bt", "where"],
    topic: "Stack",
    usage: "[full] [N|-N]",
    help: "Print the stack, through trap frames into the user program.\nN keeps the innermost N frames and -N the outermost. full adds the locals.",
    run: printBacktrace,
  },
  {
    name: "frame",
    aliases: ["f"],
    topic: "Stack",
    usage: "[N|FUNCTION]",
    help: "Select a frame, or print the selected one.",
    complete: ({ cursor }) => cursor.frames.flatMap((frame) => frame.function ?? []),
    run(argument, context) {
      const { frames, position } = context.cursor;
      const name = argument.replace(/^(?:function|level)\s+/, "");
      const index = /^\d*$/.test(name)
        ? Number(name || position.frame)
        : frames.findIndex((frame) => frame.function === name);
      if (!frames[index])
        throw new CommandError(index < 0 ? `No frame for function "${name}".` : `No frame at level ${name}.`);
      selectFrame(context, index);
    },
  },
  { name: "up", topic: "Stack", usage: "[N]", help: "Select the frame that called this one.", run: moveBy(1) },
  { name: "down", topic: "Stack", usage: "[N]", help: "Select the frame that this one called.", run: moveBy(-1) },
  {
    name: "cpu",
    aliases: ["thread"],
    topic: "Stack",
    usage: "[N]",
    help: "Look at another CPU, at the same step. They are numbered from 0.",
    run(argument, context) {
      const { cursor, trace } = context;
      if (argument === "") return context.print(`On cpu ${cursor.position.cpu} [${describeMoment(context)}]`);
      const cpu = numberOf(argument, context);
      if (cpu < 0 || cpu >= trace.settings.cpus)
        throw new CommandError(`No cpu ${cpu}: this machine has ${trace.settings.cpus}, numbered from 0.`);
      cursor.follow(cpu);
      printStop(context, "");
    },
  },
];
