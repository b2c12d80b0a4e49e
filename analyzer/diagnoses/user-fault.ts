/** An exception in user mode that the kernel had no reason to serve. */

import { addressIn } from "../../arch/addresses.js";
import { distance } from "../../arch/distance.js";
import { hex } from "../../base/numbers.js";
import { FOR_USER } from "../../emulator/core/inspector.js";
import { PAGE_SIZE } from "../../emulator/core/types.js";
import type { TrapRow } from "../../replay/rows.js";
import { compose, say } from "../compose.js";
import type { Diagnosis, Scene } from "../diagnosis.js";
import { entryWrites } from "../evidence/entry-writes.js";
import {
  accessWords,
  fatalTrap,
  framesBehind,
  isDivision,
  liesBelow,
  pageFaultOf,
  trapWords,
} from "../evidence/faults.js";
import { nameOfCall } from "../evidence/names.js";
import { operandSentences } from "../evidence/operands.js";
import { birthOf, lastSizeChange } from "../evidence/promise.js";
import { number, pointerTo } from "../evidence/values.js";
import type { Sentence } from "../finding.js";
import { nameOf, siteAt } from "../sites.js";
import { loadsOf, stepsFrom } from "../waits/tests.js";
import { hasFailed } from "../why/calls.js";
import { callBehind } from "../why/index.js";
import { refusal } from "./unserved-fault.js";

interface Offence {
  /** What the program did, to follow its name. */
  deed: string;
  hint: string;
  background?: Sentence;
  /** False where the evidence allows that the kernel set the page up wrongly. */
  isProgramsFault: boolean;
}

const JUMP_HINT = "Check for an overwritten return address, and that main ends by calling exit.";
const POINTER_HINT = "Check the pointer, and the bounds of any index.";

/** Who gave a page within the process the permissions that forbade the access. */
function entryAuthor({ inquiry: { timeline, trace } }: Scene, trap: TrapRow, root: number): Sentence | undefined {
  const write = entryWrites(trace, root, trap.cr2, 0, trap.step).at(-1);
  const site = write && siteAt(timeline, write.step);
  return write && site && say("cause", site, `${nameOf(site)} set the page's entry to ${hex(write.new_value)}.`);
}

async function offenceOf(scene: Scene, trap: TrapRow): Promise<Offence> {
  const { inquiry } = scene;
  const { timeline, trace } = inquiry;
  if (!pageFaultOf(trace, trap)) {
    const hint = isDivision(trace, trap) ? "Test the divisor first." : "A program may not do this in user mode.";
    return { deed: `raised an exception: ${trapWords(trace, trap)}`, hint, isProgramsFault: true };
  }
  timeline.seek(trap.step);
  const view = timeline.view();
  const { userRoot: root = 0 } = view;
  const process = trace.kernel.currentProcess(view);
  const { physical, rights } = view.walk(trap.cr2);
  const isOutside = !liesBelow(trap.cr2, process?.size ?? 0);
  const did = accessWords(trace, trap);
  const pointerHint = trap.cr2 === trap.pc ? JUMP_HINT : POINTER_HINT;
  if (physical !== undefined && (rights & FOR_USER) === 0) {
    const background = isOutside ? undefined : entryAuthor(scene, trap, root);
    return {
      deed: `${did}, on a page that only the kernel may use`,
      hint: pointerHint,
      background,
      isProgramsFault: true,
    };
  }
  if (physical !== undefined) {
    const hint = "If the page is meant to become writable on demand, the page-fault handler has to serve this fault.";
    return {
      deed: `${did}, on a read-only page`,
      hint,
      background: entryAuthor(scene, trap, root),
      isProgramsFault: true,
    };
  }
  if (!isOutside || process?.size === undefined) {
    const isNull = liesBelow(trap.cr2, PAGE_SIZE);
    const hint = isNull
      ? POINTER_HINT
      : "The page lies within the process. The kernel has to map it, at once or on a fault.";
    const background = entryAuthor(scene, trap, root);
    return {
      deed: `${did}, which is not mapped`,
      hint,
      background,
      isProgramsFault: isNull || process?.size === undefined,
    };
  }
  const mayHaveShrunk = trace.get<{ step: number }>(
    "SELECT step FROM syscalls WHERE step BETWEEN @from AND @to AND pid = @pid AND @address BETWEEN 0 AND result - 1 ORDER BY step",
    { from: birthOf(trace, trap.pid), to: trap.step, pid: trap.pid, address: trap.cr2 },
  );
  const shrink = mayHaveShrunk
    ? await lastSizeChange(
        inquiry,
        process,
        trap.step,
        (from, to) => to <= trap.cr2 && trap.cr2 < from,
        mayHaveShrunk.step,
      )
    : undefined;
  return {
    deed: `${did}, outside the process, whose size is ${hex(process.size)}`,
    hint: pointerHint,
    background: shrink
      ? say("cause", shrink.site, `The process shrank from ${hex(shrink.from)} to ${hex(shrink.to)}.`)
      : undefined,
    isProgramsFault: true,
  };
}

/** A pointer that a new or a failed system call gave to the program, or should have, is that call's to answer for. */
async function givenPointer(scene: Scene, trap: TrapRow): Promise<Pick<Offence, "background" | "hint"> | undefined> {
  const { inquiry, slicer, symptom } = scene;
  const at = slicer.history.at(trap.step);
  const pointer = at.flow && pageFaultOf(inquiry.trace, trap) ? pointerTo(slicer, at, trap.cr2) : undefined;
  const source = pointer && (await callBehind(inquiry, pointer, at));
  if (!source) return undefined;
  const { call, value, cause } = source;
  const hint = `The pointer came from ${nameOfCall(call)}, which returned ${number({ value: BigInt(call.result ?? 0), length: pointer.length })}.`;
  if (hasFailed(call) || value === undefined) return { background: cause, hint };
  const offset = distance(addressIn(slicer.arch, value), trap.cr2, pointer.length);
  // A handler that has the address on record is meant to map it on demand.
  const handling = stepsFrom(slicer, { ...at, step: at.step + 1 }, symptom.site.step - at.step);
  if (value >= PAGE_SIZE && handling.flatMap(loadsOf).some((load) => load.value === value))
    return { background: await refusal(scene, trap, "absent"), hint };
  return offset >= 0 && offset < PAGE_SIZE ? { background: cause, hint } : undefined;
}

export async function userFault(scene: Scene): Promise<Diagnosis | undefined> {
  const { inquiry, slicer, failure, symptom, who } = scene;
  const trap = fatalTrap(failure);
  if (trap?.mode !== "user") return undefined;
  const site = siteAt(inquiry.timeline, trap.step);
  const frames = framesBehind(inquiry.timeline, trap);
  const offence = await offenceOf(scene, trap);
  const given = offence.background || failure.isIntended ? undefined : await givenPointer(scene, trap);
  const { deed, hint, background, isProgramsFault } = given ? { ...offence, ...given } : offence;
  const operands = (await operandSentences(slicer, trap)).map((sentence) =>
    background && sentence?.role === "cause" ? { ...sentence, role: "then" as const } : sentence,
  );
  const role = operands.some((sentence) => sentence?.role === "access") ? "then" : "access";
  const fault = say(role, site, `${trap.cr2 === trap.pc || role === "then" ? "The program" : nameOf(site)} ${deed}.`);
  const isPanic = failure.kind === "panic";
  const outline = {
    kind: isProgramsFault ? ("user-fault" as const) : ("unmapped-access" as const),
    summary: `The program ${deed}.`,
    address: pageFaultOf(inquiry.trace, trap)?.address ?? null,
    hint: isPanic && isProgramsFault ? `${hint} The kernel should kill such a program, not panic.` : hint,
  };
  return {
    finding: compose({ ...outline, ...who }, [background, ...operands, fault, symptom]),
    certainty: "open",
    frames,
  };
}
