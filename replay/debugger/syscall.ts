import { rootFor, wrapped } from "../../arch/addresses.js";
import { hex } from "../../base/numbers.js";
import { type FunctionType, resolveType, type Type } from "../../debuginfo/index.js";
import type { Inspector } from "../../emulator/core/inspector.js";
import type { Image } from "../../recorder/kernel/symbols.js";
import { formatStringAt } from "../expressions/index.js";
import { inertLine } from "../inert-text.js";
import type { SyscallRow } from "../rows.js";
import type { Session } from "./session.js";

/**
 * The arguments of the Unix calls that teaching kernels have, for programs whose stubs are assembly and so have no
 * types: `d` a number, `p` a pointer, `s` a string.
 */
const UNIX_ARGUMENTS = new Map(
  Object.entries({
    "": "fork getpid uptime",
    d: "close dup kill pause sbrk sleep",
    p: "pipe",
    s: "chdir mkdir unlink",
    dp: "fstat",
    sd: "open",
    sp: "exec",
    ss: "link",
    dpd: "read write",
    sdd: "mknod",
  }).flatMap(([kinds, names]) => names.split(" ").map((name) => [name, kinds] as const)),
);
/** These take a status in some kernels and nothing in others. The kernel's function of that name, or with a `k` before it, says which. */
const UNSETTLED = ["exit", "wait"];
const MAX_STRING_LENGTH = 48;

export interface SyscallView extends SyscallRow {
  /** `sbrk(32768)` */
  text: string;
}

function stubType(program: Image | undefined, name: string): FunctionType | undefined {
  const type = program?.debug.functionsNamed(name)[0]?.type;
  return type?.kind === "function" && type.prototyped ? type : undefined;
}

/** A kernel that cannot follow a program's pointer takes it as an unsigned number. */
function isAddress(parameter: Type): boolean {
  const type = resolveType(parameter);
  return type.kind === "pointer" || (type.kind === "base" && type.encoding === "unsigned" && type.size === 8);
}

function argumentKinds(program: Image | undefined, kernel: Image | undefined, name: string): string {
  const known = UNIX_ARGUMENTS.get(name);
  const served = UNSETTLED.includes(name) ? (stubType(kernel, name) ?? stubType(kernel, `k${name}`)) : undefined;
  const type = stubType(program, name) ?? served;
  const declared = type?.parameters.map((parameter) => (isAddress(parameter) ? "p" : "d"));
  if (declared && declared.length !== known?.length) return declared.join("");
  return known ?? (UNSETTLED.includes(name) ? "" : "???");
}

/** With a view of the caller's memory, strings are shown. */
export function describeSyscall({ trace }: Pick<Session, "trace">, call: SyscallRow, view?: Inspector): string {
  const name = String(call.name ?? `syscall_${call.number}`);
  const process = call.pid === null ? undefined : trace.processAt(call.pid, call.step);
  const program = trace.symbols.programs.find((image) => image.name === process?.program);
  const memory = view?.userRoot === process?.root ? view : undefined;
  const { arch } = trace;
  const readMemory = (at: number, length: number): Uint8Array | undefined =>
    memory?.read(at, length, rootFor(memory, "user"));
  const values = [call.arg0, call.arg1, call.arg2];
  const shown = [...argumentKinds(program, trace.symbols.kernel, name).slice(0, values.length)].map((kind, index) => {
    const value = values[index];
    if (typeof value !== "number") return "?";
    if (kind === "d") return String(BigInt.asIntN(8 * arch.elf.addressBytes, BigInt(value)));
    if (kind !== "s" || !readMemory(value, 1)) return hex(wrapped(arch, value));
    const { text } = formatStringAt(wrapped(arch, value), { arch, readMemory });
    return text.length > MAX_STRING_LENGTH ? `${text.slice(0, MAX_STRING_LENGTH)}...` : text;
  });
  return inertLine(`${name}(${shown.join(", ")})`);
}

/** The system call that the selected CPU is carrying out. */
export function currentSyscall(session: Session): SyscallView | undefined {
  const { cursor, trace } = session;
  const pid = trace.kernel.currentPid(cursor.view);
  const entry = cursor.frames.findLast(({ trap }) => trap?.name === "syscall")?.trap;
  let call = entry && trace.get<SyscallRow>("SELECT * FROM syscalls WHERE step = ?", entry.step);
  // A damaged stack, or one that `exec` has rewritten, does not lead to the trap.
  const isWhole = cursor.view.mode === "user" || cursor.frames.some(({ trap }) => trap?.mode === "user");
  if (!isWhole && pid !== undefined) call = trace.syscallAt(pid, cursor.position.step);
  return call && { ...call, text: describeSyscall(session, call, cursor.view) };
}
