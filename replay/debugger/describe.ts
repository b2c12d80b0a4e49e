/** Frames and stops in gdb's words. */

import type { Architecture } from "../../arch/architecture.js";
import { hex } from "../../base/numbers.js";
import type { Frame } from "../backtrace.js";
import type { TrapRow } from "../rows.js";
import type { Context } from "./command.js";
import type { Session } from "./session.js";
import { sourcePosition } from "./source-position.js";
import { currentSyscall } from "./syscall.js";
import { hexWord } from "./text.js";
import { variablesOf } from "./variables.js";

/** `page fault at 0x4004`, `interrupt 32`, `system call`, `illegal instruction, scause 2` */
export function describeTrap({ traps }: Architecture, trap: TrapRow): string {
  const { name, vector, source } = trap;
  if (name === "syscall") return "system call";
  if (source !== "exception" && !traps.causeOf) return `${name} ${vector}`;
  const description = traps.describe(trap);
  const words = description.kind === "page-fault" ? `${name} at ${hex(description.address)}` : name;
  const cause = traps.causeOf?.(trap);
  return cause === undefined ? words : `${words}, ${cause}`;
}

function isMidLine({ image, lookupPc, inlineDepth }: Frame): boolean {
  return inlineDepth === 0 && !sourcePosition(image?.debug, lookupPc, Number.POSITIVE_INFINITY).startsRow;
}

/** `0x80105a3c in syscall () at syscall.c:133`. As in gdb, the address is left out at the start of a line. */
export function describeFrame(session: Session, index: number): string {
  const frame = session.cursor.frames[index];
  const showsAddress = isMidLine(frame) || (frame.inlineDepth === 0 && index > 0 && !frame.trap);
  const values = variablesOf(session, index, "argument").map(({ name, value }) => `${name}=${value}`);
  const address = showsAddress ? `${hexWord(frame.pc)} in ` : "";
  const place = frame.file === undefined ? "" : ` at ${frame.file}:${frame.line ?? "?"}`;
  return `${address}${frame.function ?? "??"} (${values.join(", ")})${place}`;
}

export function numberedFrame(session: Session, index: number): string {
  return `${`#${index}`.padEnd(3)} ${describeFrame(session, index)}`;
}

/** `54<tab>  proc->sz += n;` */
export function sourceLine({ trace }: Session, file: string, line: number): string {
  return `${line}\t${trace.source(file)?.[line - 1]?.replace(/\r$/, "") ?? `in ${file}`}`;
}

export function printSourceLine(context: Context, withAddress = false): void {
  const { frame } = context.cursor;
  if (frame.file === undefined || frame.line === undefined) return;
  const address = withAddress && isMidLine(frame) ? `${hexWord(frame.pc)}\t` : "";
  context.print(address + sourceLine(context, frame.file, frame.line));
}

/** `step 41022, cpu 0, pid 3 (sh), in sbrk(32768)` */
export function describeMoment(session: Session): string {
  const { cursor, trace } = session;
  const { process, position } = cursor;
  const call = currentSyscall(session);
  const parts = [
    `step ${position.step}`,
    trace.settings.cpus > 1 && `cpu ${position.cpu}`,
    process && `pid ${process.pid}${process.name ? ` (${process.name})` : ""}`,
    call && `in ${call.text}`,
  ];
  return parts.filter(Boolean).join(", ");
}

/** Says where a move has ended. Without a `heading` it is short, as after a step within one function. */
export function printStop(context: Context, heading?: string): void {
  const { frame, position } = context.cursor;
  const isShort = heading === undefined && frame.line !== undefined;
  if (!isShort) context.print((heading ?? "") + describeFrame(context, position.frame));
  printSourceLine(context, isShort);
  context.print(`[${describeMoment(context)}]`, position.step);
}
