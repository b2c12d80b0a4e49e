import { hex } from "../../../base/numbers.js";
import { type Hop, originOf, type Place } from "../../dataflow/index.js";
import { evaluatePlace } from "../../expressions/index.js";
import { expressionOf } from "../arguments.js";
import { BreakpointTable } from "../breakpoint.js";
import type { Command, Context } from "../command.js";
import { expressionNames } from "../completion.js";
import { CommandError } from "../errors.js";
import { LineStepper } from "../line-stepper.js";
import { scopeOf } from "../scope.js";
import { alignColumns } from "../text.js";
import { Interrupted, Thread } from "../thread.js";

const ENDINGS: Record<Hop["how"], string> = {
  copy: "copied, from a place that nothing had written",
  computed: "computed",
  constant: "set to a constant",
  outside: "taken from a device or from the CPU",
};

/** A caller's register is followed from the call, when it still held the caller's value. */
async function placeToFollow(argument: string, context: Context): Promise<{ place: Place; cpu: number }> {
  const { place } = evaluatePlace(expressionOf(argument, context), scopeOf(context));
  if (place.kind === "nowhere")
    throw new CommandError(
      `"${argument}" is in no register or memory here. Ask about a variable, where it is not optimized out.`,
    );
  const { frames, frame, position } = context.cursor;
  const first = frames.findIndex(({ registers }) => registers === frame.registers);
  if (place.kind === "memory") return { place: { ...place, mode: frame.mode }, cpu: position.cpu };
  if (first === 0) return { place, cpu: position.cpu };
  const thread = new Thread({ ...context, breakpoints: new BreakpointTable() });
  await new LineStepper(thread, 0).leave("backward", frames, first - 1).catch((error) => {
    throw error instanceof Interrupted ? new CommandError("The frame's call is not in this process's past.") : error;
  });
  return { place, cpu: thread.cpu };
}

export const ORIGIN_COMMAND: Command = {
  name: "origin",
  topic: "Time",
  usage: "EXPR",
  help: "Follow a value back through its copies, to where it was computed.\nThe cursor stays in place. Each line has a step for goto.",
  complete: expressionNames,
  async run(argument, context) {
    const { timeline, trace, print, signal } = context;
    const { place, cpu } = await placeToFollow(argument, context);
    context.onProgress?.(`Following ${argument} back`);
    const hops = await originOf(timeline, place, { cpu, signal });
    const last = hops.at(-1);
    if (!last) return print(`Nothing has written ${argument} since the machine started.`);
    const placeOf = ({ function: name, file, line, pc }: Hop): string =>
      `${name ?? hex(pc)}${file ? ` at ${file}:${line}` : ""}`;
    const rows = hops.map((hop) => [
      `  step ${hop.step}`,
      "register" in hop.into ? `$${hop.into.register}` : `[${hex(hop.into.address)}]`,
      placeOf(hop),
      (hop.file && hop.line && trace.source(hop.file)?.[hop.line - 1]?.trim()) || "",
    ]);
    print(
      `${argument} holds ${BigInt.asIntN(8 * trace.arch.elf.addressBytes, hops[0].value)} (${hex(hops[0].value)}). It came through, latest first:`,
    );
    for (const [index, line] of alignColumns(rows).entries()) print(line, hops[index].step);
    const program = last.mode === "user" && last.image ? ` of ${last.image}` : "";
    print(`It was ${ENDINGS[last.how]} in ${placeOf(last)}${program}.`, last.step);
  },
};
