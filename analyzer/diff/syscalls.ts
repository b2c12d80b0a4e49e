/**
 * Compares two processes' system calls. A pipe hands over whatever it holds, so the number, sizes and order of reads
 * and writes depend on timing. Between two other calls, only their totals on each descriptor are compared.
 */
import type { SyscallRow } from "../../replay/rows.js";
import type { Life } from "./lives.js";
import { absence, both, isAliveAtEnd, lastMoment, type Moment, type Pair, type Parting } from "./parting.js";
import { answerOf, callText, hasFailed, isExit, isTransfer, requestOf, requestText } from "./signatures.js";

/** The reads and writes before each landmark, and those after the last, by name and descriptor. */
function transfersOf({ calls }: Life): Map<string, SyscallRow[]>[] {
  const stretches = [new Map<string, SyscallRow[]>()];
  for (const call of calls) {
    const streams = stretches[stretches.length - 1];
    if (!isTransfer(call)) stretches.push(new Map());
    else if (streams.has(requestOf(call))) streams.get(requestOf(call))?.push(call);
    else streams.set(requestOf(call), [call]);
  }
  return stretches;
}

function bytesOf({ result }: SyscallRow): number {
  return Math.max(result ?? 0, 0);
}

function momentOf(life: Life, call: SyscallRow): Moment {
  if (call.return_step === null && !isExit(call)) {
    const last = lastMoment(life, callText(life.trace.arch, call));
    const wasWaiting = last.settled === Number.POSITIVE_INFINITY;
    return wasWaiting
      ? { ...last, step: call.step, text: `${requestText(life.trace.arch, call)} was waiting when the run ended` }
      : last;
  }
  return { step: call.step, text: callText(life.trace.arch, call), settled: call.return_step ?? call.step };
}

/** What a process did instead of a call that it never made. */
function insteadOf(life: Life, next: SyscallRow | undefined): Moment {
  if (next) return momentOf(life, next);
  const last = life.calls.at(-1);
  if (last?.return_step === null) return momentOf(life, last);
  if (life.programs.length === 0)
    return { step: life.birth?.step ?? 0, text: "never ran", settled: Number.POSITIVE_INFINITY };
  return lastMoment(life, isAliveAtEnd(life) ? "the run ended" : "was killed before its next system call");
}

/** In each run, the call that goes past the bytes that both moved. Undefined if the streams are alike. */
function partingCalls(streams: Pair<SyscallRow[]>): Pair<SyscallRow | undefined> | undefined {
  const totals = both(streams, (calls) => calls.reduce((sum, call) => sum + bytesOf(call), 0));
  const failed = both(streams, (calls) => calls.some(hasFailed));
  const stuck = both(streams, (calls) => calls.at(-1)?.result === null);
  if (totals[0] === totals[1] && failed[0] === failed[1] && stuck[0] === stuck[1]) return undefined;
  const shared = Math.min(...totals);
  return both(streams, (calls) => {
    let moved = 0;
    return calls.find((call) => {
      moved += bytesOf(call);
      return moved > shared || (moved === shared && bytesOf(call) === 0);
    });
  });
}

function compareTransfers(
  lives: Pair<Life>,
  stretch: Pair<Map<string, SyscallRow[]>>,
  index: number,
): Parting | undefined {
  const partings = [...new Set([...stretch[0].keys(), ...stretch[1].keys()])].flatMap((key) => {
    const streams = both(stretch, (streams) => streams.get(key) ?? []);
    const calls = partingCalls(streams);
    return calls ? [{ calls, streams }] : [];
  });
  // One stream that stops holds up the others. It is the one that still has a call to show in both runs.
  const first = partings.find(({ calls }) => calls[0] && calls[1]) ?? partings[0];
  if (!first) return undefined;
  const moments = both(lives, (life, side) => {
    const call = first.calls[side];
    const other = first.calls[1 - side];
    const next = life.landmarks[index];
    if (call || !next || !other) return insteadOf(life, call ?? next);
    const last = first.streams[side].at(-1);
    const nothing = `no ${last ? "further " : ""}${other.name} on descriptor ${other.arg0}`;
    return last
      ? { step: last.step, text: `${nothing} after ${requestText(life.trace.arch, last)}` }
      : absence(life, 2 * index, nothing);
  });
  return { kind: "syscall", phase: 2 * index, moments };
}

function compareLandmarks(lives: Pair<Life>, index: number): Parting | undefined {
  const calls = both(lives, ({ landmarks }) => landmarks[index]);
  const moments = (): Pair<Moment> => both(lives, (life, side) => insteadOf(life, calls[side]));
  if (!calls[0] && !calls[1]) return undefined;
  if (!calls[0] || !calls[1] || requestOf(calls[0]) !== requestOf(calls[1]))
    return { kind: "syscall", phase: 2 * index, moments: moments() };
  if (answerOf(calls[0]) !== answerOf(calls[1])) return { kind: "syscall", phase: 2 * index + 1, moments: moments() };
  const programs = both(lives, (life, side) => life.programAt(calls[side].return_step ?? calls[side].step)?.program);
  if (calls[0].name !== "exec" || programs[0] === programs[1]) return undefined;
  const started = both(calls, ({ step }, side) => ({ step, text: `exec started ${programs[side] ?? "a program"}` }));
  return { kind: "syscall", phase: 2 * index + 1, moments: started };
}

/** A run that did not fail ends wherever its processes happen to be. */
function isJustStopped(lives: Pair<Life>, { moments }: Parting): boolean {
  return (
    lives.every(isAliveAtEnd) &&
    lives.some(
      (life, side) =>
        ["ok", "killed"].includes(life.trace.outcome) && (moments[side].settled ?? moments[side].step) >= life.lastStep,
    ) &&
    lives.every(({ trace }) => ["ok", "killed"].includes(trace.outcome))
  );
}

export function compareSyscalls(lives: Pair<Life>): Parting | undefined {
  const transfers = both(lives, transfersOf);
  for (let index = 0; transfers[0][index] && transfers[1][index]; index++) {
    const stretch = both(transfers, (stretches) => stretches[index]);
    const parting = compareTransfers(lives, stretch, index) ?? compareLandmarks(lives, index);
    if (parting) return isJustStopped(lives, parting) ? undefined : parting;
  }
  return undefined;
}
