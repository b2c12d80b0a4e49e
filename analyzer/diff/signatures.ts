/** Which parts of a system call mean the same in two runs. Of a call that is not listed, only its failing does. */

import type { Architecture } from "../../arch/architecture.js";
import { hex } from "../../base/numbers.js";
import type { SyscallRow } from "../../replay/rows.js";

/**
 * `number` is compared. `address` moves from build to build, and `varying` with timing, as process ids do: of such a
 * result, only whether it is an error is compared. A `transfer` counts bytes, which timing may split differently.
 */
type Meaning = "number" | "address" | "varying";

interface Signature {
  parameters: readonly Meaning[];
  result: Meaning | "transfer";
}

const SIGNATURES = new Map<string, Signature>([
  ["chdir", { parameters: ["address"], result: "number" }],
  ["close", { parameters: ["number"], result: "number" }],
  ["dup", { parameters: ["number"], result: "number" }],
  ["dup2", { parameters: ["number", "number"], result: "number" }],
  ["exec", { parameters: ["address", "address"], result: "varying" }],
  ["fstat", { parameters: ["number", "address"], result: "number" }],
  ["kill", { parameters: ["varying"], result: "number" }],
  ["link", { parameters: ["address", "address"], result: "number" }],
  ["mkdir", { parameters: ["address"], result: "number" }],
  ["mknod", { parameters: ["address", "number", "number"], result: "number" }],
  // Not every kernel's `open` takes flags.
  ["open", { parameters: ["address"], result: "number" }],
  ["pipe", { parameters: ["address"], result: "number" }],
  ["read", { parameters: ["number", "address", "varying"], result: "transfer" }],
  ["sbrk", { parameters: ["number"], result: "address" }],
  ["sleep", { parameters: ["number"], result: "number" }],
  ["unlink", { parameters: ["address"], result: "number" }],
  ["write", { parameters: ["number", "address", "varying"], result: "transfer" }],
]);
const UNLISTED: Signature = { parameters: [], result: "varying" };
/** Errors are small negative numbers. Other negative results are high addresses. */
const LOWEST_ERROR = -4095;

function signatureOf({ name }: SyscallRow): Signature {
  return SIGNATURES.get(name ?? "") ?? UNLISTED;
}

function argumentsOf({ arg0, arg1, arg2 }: SyscallRow): (number | null)[] {
  return [arg0, arg1, arg2];
}

export function callName({ name, number }: SyscallRow): string {
  return name ?? `syscall_${number}`;
}

export function isTransfer(call: SyscallRow): boolean {
  return signatureOf(call).result === "transfer";
}

export function hasFailed({ result }: SyscallRow): boolean {
  return result !== null && result < 0 && result >= LOWEST_ERROR;
}

export function isExit({ name }: SyscallRow): boolean {
  return name === "exit";
}

/** Its name and the arguments that can be compared. */
export function requestOf(call: SyscallRow): string {
  const { parameters } = signatureOf(call);
  return `${callName(call)} ${argumentsOf(call).filter((_, index) => parameters[index] === "number")}`;
}

export function answerOf(call: SyscallRow): number | "unfinished" | "failed" | "succeeded" {
  if (call.result === null) return "unfinished";
  if (hasFailed(call)) return "failed";
  return signatureOf(call).result === "number" ? call.result : "succeeded";
}

function valueText({ elf }: Architecture, value: number | null, meaning: Signature["result"]): string {
  if (value === null) return "?";
  return meaning === "address" && value !== -1
    ? hex(BigInt.asUintN(8 * elf.addressBytes, BigInt(value)))
    : String(value);
}

/** `sbrk(32768)` */
export function requestText(arch: Architecture, call: SyscallRow): string {
  const values = argumentsOf(call);
  return `${callName(call)}(${signatureOf(call)
    .parameters.map((meaning, index) => valueText(arch, values[index], meaning))
    .join(", ")})`;
}

export function callText(arch: Architecture, call: SyscallRow): string {
  if (call.result === null) return `${requestText(arch, call)}${isExit(call) ? "" : " never returned"}`;
  return `${requestText(arch, call)} returned ${valueText(arch, call.result, signatureOf(call).result)}`;
}
