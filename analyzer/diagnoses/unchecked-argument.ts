/** A system call in which the kernel followed the program's pointer out of the process. */
import type { Executed } from "../../arch/dataflow.js";
import { hex } from "../../base/numbers.js";
import type { Step } from "../../emulator/core/types.js";
import { isBranch } from "../../replay/dataflow/slicer.js";
import type { SyscallRow } from "../../replay/rows.js";
import { dependenceOf, operandsAt } from "../blame/arguments.js";
import { compose, say } from "../compose.js";
import type { Diagnosis, Scene } from "../diagnosis.js";
import { accessWords, fatalTrap, isAbsentPage } from "../evidence/faults.js";
import { nameOfCall } from "../evidence/names.js";
import { number } from "../evidence/values.js";
import { inCaller, nameOf, siteAt } from "../sites.js";

/** A handler fetches and checks its arguments before it does anything else. */
const MAX_CHECKING_STEPS = 4000;

/** The call's last comparison of the process's size with the pointer, or with the pointer plus another argument. */
async function lastTest(
  { slicer }: Scene,
  call: SyscallRow,
  ends: readonly bigint[],
  size: number,
  until: Step,
): Promise<Executed | undefined> {
  const { cpu } = slicer.history.ahead(call.step);
  const branches: Executed[] = [];
  for (let step = call.step + 1; step < Math.min(until, call.step + MAX_CHECKING_STEPS); step++) {
    const at = slicer.history.ahead(step);
    if (at.cpu === cpu && isBranch(at)) branches.push(at);
  }
  for (const branch of branches.reverse()) {
    const values = (await slicer.operandsOf(branch)).map(({ value }) => value);
    if (values.includes(BigInt(size)) && values.some((value) => ends.includes(value))) return branch;
  }
  return undefined;
}

export async function uncheckedArgument(scene: Scene): Promise<Diagnosis | undefined> {
  const { inquiry, slicer, failure, symptom, who } = scene;
  const { timeline, trace } = inquiry;
  const trap = fatalTrap(failure);
  const call =
    trap?.mode === "kernel" && isAbsentPage(trace, trap) && trace.syscallAt(trap.pid ?? undefined, trap.step);
  if (!trap || !call) return undefined;
  const site = siteAt(timeline, trap.step);
  const size = trace.kernel.currentProcess(timeline.view())?.size;
  if (size === undefined || trap.cr2 < size) return undefined;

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
      (use.kind === "register" || use.virtual < size),
  )?.value;
  if (pointer === undefined) return undefined;

  const ends = [pointer, ...values.filter((value) => value !== pointer).map((value) => word(pointer + value))];
  const test = await lastTest(scene, call, ends, size, trap.step);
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
