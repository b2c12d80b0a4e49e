/** A system call in which the kernel followed the program's pointer out of the process. */

import type { Executed } from "../../arch/dataflow.js";
import { hex } from "../../base/numbers.js";
import { PAGE_SIZE, type Step } from "../../emulator/core/types.js";
import type { ProcessInfo } from "../../recorder/kernel/kernel-view.js";
import { isBranch } from "../../replay/dataflow/slicer.js";
import type { SyscallRow, TrapRow } from "../../replay/rows.js";
import { dependenceOf, operandsAt } from "../blame/arguments.js";
import { blame } from "../blame/index.js";
import { compose, say } from "../compose.js";
import type { Diagnosis, Scene } from "../diagnosis.js";
import { accessWords, fatalTrap, isAbsentPage, liesBelow } from "../evidence/faults.js";
import { nameOfCall } from "../evidence/names.js";
import { number } from "../evidence/values.js";
import type { Site } from "../finding.js";
import { inCaller, nameOf, siteAt } from "../sites.js";
import { stepsFrom } from "../waits/tests.js";

/** A size is compared within a few instructions of its load. */
const COMPARISON_STEPS = 40;

/** The call's last comparison of the process's size with the pointer, or with the pointer plus another argument. */
async function lastTest(
  { inquiry, slicer }: Scene,
  call: SyscallRow,
  ends: readonly bigint[],
  { record, size = 0 }: ProcessInfo,
  until: Step,
): Promise<Executed | undefined> {
  const { timeline, trace } = inquiry;
  const address = trace.kernel.fieldAddress(timeline.view(), record, "size");
  for (let step = until; address !== undefined; ) {
    timeline.seek(step);
    const stop = await timeline.runBackward(
      { watches: [{ space: "physical", address, length: 1, on: "read" }] },
      { ...inquiry.searching("Looking for the argument's test"), limit: call.step },
    );
    inquiry.checkCancelled();
    if (stop.kind !== "hit") break;
    for (const branch of stepsFrom(slicer, stop.hit, COMPARISON_STEPS).filter(isBranch).reverse()) {
      const values = (await slicer.operandsOf(branch)).map(({ value }) => value);
      const own = values.indexOf(BigInt(size));
      if (own >= 0 && values.some((value, index) => index !== own && ends.includes(value))) return branch;
    }
    step = stop.hit.step;
  }
  return undefined;
}

/** A kernel with a table of its own has none of the program's pages in it. */
async function directUse(
  { inquiry, symptom, who }: Scene,
  trap: TrapRow,
  call: SyscallRow,
  site: Site,
): Promise<Diagnosis> {
  const user = await blame(inquiry, site);
  const story = [
    say("cause", user, `${nameOf(user)} used the program's pointer as if it were the kernel's.`),
    say("access", site, `${nameOf(site)} ${accessWords(inquiry.trace, trap)}, which the kernel's table does not map.`),
    symptom,
  ];
  const outline = {
    summary: `${nameOfCall(call)} followed a program's pointer while the kernel's own page table was in use.`,
    hint: "A program's address means nothing in the kernel. Copy in and out through the process's table.",
    address: trap.cr2,
  };
  return { finding: compose({ kind: "bad-call", ...outline, ...who }, story), certainty: "likely" };
}

export async function uncheckedArgument(scene: Scene): Promise<Diagnosis | undefined> {
  const { inquiry, slicer, failure, symptom, who } = scene;
  const { timeline, trace } = inquiry;
  const trap = fatalTrap(failure);
  const call =
    trap?.mode === "kernel" && isAbsentPage(trace, trap) && trace.syscallAt(trap.pid ?? undefined, trap.step);
  if (!trap || !call) return undefined;
  const site = siteAt(timeline, trap.step);
  const process = trace.kernel.currentProcess(timeline.view());
  const size = process?.size;
  const hasOwnTable = timeline.view().root !== timeline.view().userRoot;
  if (!process || size === undefined || (liesBelow(trap.cr2, size) && !hasOwnTable)) return undefined;

  const length = trace.arch.elf.addressBytes;
  const word = (value: bigint): bigint => BigInt.asUintN(8 * length, value);
  const values = [call.arg0, call.arg1, call.arg2].map((value) => word(BigInt(value ?? 0)));
  const operands = await operandsAt(slicer, slicer.history.at(trap.step));
  const { given, loaded } = await dependenceOf(slicer, operands, call.step);
  const pointer = [...given, ...loaded].find(
    (use) =>
      values.includes(use.value) &&
      use.value > 0 &&
      use.value <= trap.cr2 &&
      // Going on from a pointer, the kernel faults on the first page that is not there.
      trap.cr2 < Math.max(Number(use.value), size) + PAGE_SIZE &&
      (use.kind === "register" || use.virtual < size),
  )?.value;
  if (pointer === undefined) return undefined;

  if (hasOwnTable) return directUse(scene, trap, call, site);
  const ends = [pointer, ...values.filter((value) => value !== pointer).map((value) => word(pointer + value))];
  const test = await lastTest(scene, call, ends, process, trap.step);
  const handler = site.backtrace.findIndex(
    (place) => place.function === `${trace.kernel.layout?.definition?.syscallPrefix}${call.name}`,
  );
  const cause = test
    ? say("cause", siteAt(timeline, test.step), `This test let the pointer ${hex(pointer)} pass.`)
    : handler >= 0
      ? say(
          "cause",
          inCaller(site, handler),
          `This used the pointer ${hex(pointer)}, which no test had compared with the process's size.`,
        )
      : undefined;
  const told = values.map((value) => number({ value, length })).join(", ");
  const story = [
    say(
      "then",
      siteAt(timeline, call.step),
      `The program called ${nameOfCall(call)}, and its first three arguments were ${told}.`,
    ),
    cause,
    say(
      "access",
      site,
      `${nameOf(site)} ${accessWords(trace, trap)}, outside the process, whose size is ${hex(size)}.`,
    ),
    symptom,
  ];
  const outline = {
    summary: `${nameOfCall(call)} followed a program's pointer out of the process.`,
    hint: "Check that the pointer and its whole length lie within the process. A length may be negative, and a sum may wrap.",
    address: trap.cr2,
  };
  return { finding: compose({ kind: "bad-call", ...outline, ...who }, story), certainty: "likely" };
}
