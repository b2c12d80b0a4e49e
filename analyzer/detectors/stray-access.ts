/** Accesses that no correct code makes, and that did not fault. They are looked for only once something has failed. */

import type { Slicer } from "../../replay/dataflow/slicer.js";
import type { SyscallRow } from "../../replay/rows.js";
import { CHECKS } from "../checks.js";
import { compose } from "../compose.js";
import type { Detection, Failure, Inquiry } from "../detector.js";
import { slicerOf } from "../evidence/calls.js";
import { fatalTrap } from "../evidence/faults.js";
import { programOf } from "../evidence/names.js";
import { birthOf } from "../evidence/promise.js";
import { overrun } from "../stray/bounds.js";
import { Lookout } from "../stray/lookout.js";
import { copiedOverCode, kernelCode, outsideRam, programCode } from "../stray/pointers.js";
import type { Stray, Suspect } from "../stray/records.js";
import { changedRegister, midInstruction } from "../stray/resumptions.js";
import { smashedReturn } from "../stray/return-address.js";

/** How far back from the last failure the replay begins. */
const MAX_STEPS = 500_000_000;
/** A hang repeats itself, so this much of it shows as much as all of it. */
const HANG_STEPS = 2_000_000;
/**
 * A program that computes with data beside its code is slow to watch. Once the replay has cost as much as the whole run did
 * unwatched, within these bounds, it skips to its last steps.
 */
const MIN_WORK = 250_000_000;
const MAX_WORK = 1_000_000_000;
const HANDLER_STEPS = 2_000_000;
const LAST_STEPS = 10_000_000;
/** One stray access brings on others, so only the first few are told. */
const MAX_STRAYS = 3;

function examine(slicer: Slicer, suspect: Suspect): Promise<Stray | undefined> {
  switch (suspect.kind) {
    case "program-code":
      return programCode(slicer, suspect);
    case "copied-over-code":
      return copiedOverCode(slicer, suspect);
    case "kernel-code":
      return kernelCode(slicer, suspect);
    case "outside-ram":
      return outsideRam(slicer, suspect);
    case "overrun":
      return overrun(slicer, suspect);
    case "register":
      return changedRegister(slicer, suspect);
    case "mid-instruction":
      return midInstruction(slicer, suspect);
  }
}

function detectionOf({ trace }: Inquiry, stray: Stray, pid: number | null, explains: Failure[]): Detection {
  const { summary, hint, address, sentences } = stray;
  const process = programOf(trace, pid, sentences.at(-1)?.site.step ?? 0);
  const severity = explains.length > 0 ? "error" : "warning";
  const finding = compose({ kind: "corruption", severity, summary, hint, address, pid, process }, sentences);
  return { ...finding, access: finding.access ?? finding.cause, explains };
}

/** Damage to a program stays with it, its children and its threads. A store in the kernel can bring down anything. */
function canExplain({ trace }: Inquiry, suspect: Suspect, { reach }: Stray, failure: Failure): boolean {
  const { step, pid = null } = suspect;
  if (failure.step < step) return false;
  // What a finished system call only read can show in its result, but cannot hold up the machine.
  const isPastRead = "access" in suspect && !suspect.access.write && trace.syscallAt(suspect.pid, step)?.return_step;
  if (isPastRead && failure.kind === "hang") return false;
  const program = programOf(trace, pid, step);
  if (failure.pid === pid || (program !== null && program === programOf(trace, failure.pid, failure.step))) return true;
  if (reach !== "kernel" || !("access" in suspect)) return false;
  // A system call that followed a null pointer and never came back has a part in whatever ended the run.
  const isStuck = failure.kind !== "kill" && trace.syscallAt(suspect.pid, step)?.return_step === null;
  return isStuck || (suspect.access.write && suspect.kind !== "program-code");
}

export async function strayAccess(inquiry: Inquiry): Promise<Detection[]> {
  const { trace } = inquiry;
  const failures = inquiry.failures.filter(({ isIntended, kind }) => !isIntended && kind !== "waiting");
  const last = failures.at(-1);
  if (!last) return [];
  const slicer = inquiry.shared(slicerOf);
  const { lastProgress = last.step } = trace.verdict;
  const to = Math.min(last.step + 1, last.kind === "hang" ? lastProgress + HANG_STEPS : trace.steps);
  const from = Math.max(to - MAX_STEPS, 0);
  const failing = new Set(failures.map(({ pid, step }) => programOf(trace, pid, step)));
  const suspects = await new Lookout(inquiry, from, failing).run(
    to,
    Math.min(Math.max(trace.steps, MIN_WORK), MAX_WORK),
  );
  const reached = inquiry.timeline.step;
  const resumed = Math.max(reached, to - LAST_STEPS);
  if (reached < to) suspects.push(...(await new Lookout(inquiry, resumed, failing).run(to)));
  // A program may compute for long with a register that its last call, such as a handler's return, has spoilt.
  const call = trace.get<SyscallRow>(
    "SELECT * FROM syscalls WHERE step BETWEEN ? AND ? AND pid = ? ORDER BY step DESC LIMIT 1",
    ...[birthOf(trace, last.pid), resumed === reached ? from : resumed, last.pid],
  );
  if (call?.return_step && (call.step < from || call.step > reached)) {
    const around = new Lookout(inquiry, Math.max(call.step - HANDLER_STEPS, 0), failing);
    suspects.unshift(...(await around.run(call.return_step + 1)).filter(({ kind }) => kind === "register"));
  }
  const gaps = [
    ...(from > 0 ? [`before step ${from}`] : []),
    ...(reached < resumed ? [`from step ${reached} to ${resumed}`] : []),
  ];
  if (gaps.length > 0) inquiry.skip([CHECKS.strays], `they were not looked for ${gaps.join(", nor ")}`);
  const detections: Detection[] = [];
  const damaged = new Set<number | undefined>();
  for (const suspect of suspects) {
    if (damaged.has(suspect.pid)) continue;
    const stray = await examine(slicer, suspect);
    if (!stray) continue;
    const explains = failures.filter((failure) => canExplain(inquiry, suspect, stray, failure));
    if (explains.length > 0 || detections.length < MAX_STRAYS)
      detections.push(detectionOf(inquiry, stray, suspect.pid ?? null, explains));
    damaged.add(suspect.pid);
    if (explains.includes(last)) break;
  }
  for (const failure of failures.slice(-MAX_STRAYS)) {
    const trap = fatalTrap(failure);
    const stray = trap && (await smashedReturn(slicer, trap));
    if (stray) detections.push(detectionOf(inquiry, stray, failure.pid, [failure]));
  }
  return detections;
}
