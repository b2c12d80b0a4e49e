import { type Callee, CallSearch } from "../call-search.js";
import { MAX_ARGUMENTS } from "../call-values.js";
import type { Arguments, Context, Result, TableFunction } from "../definition.js";

function calleesOf(given: Arguments, { trace }: Context): Callee[] {
  const name = given.text(0);
  const images = trace.symbols.all.filter((image) => !given.has(1) || image.name === given.text(1));
  if (given.has(1) && images.length === 0) throw given.error(`the trace has no image called ${given.text(1)}`);
  const callees = images.flatMap((image) => image.debug.functionsNamed(name).map((info) => ({ image, info })));
  if (callees.length === 0) throw given.error(`no function is called ${name}. The table symbols lists them.`);
  // gcc moves the rest of a function out under this name. The call has been counted by the time that it gets there.
  return callees.filter(
    ({ image, info }) => info.inlined || !image.debug.symbolAt(info.entry)?.name.includes(".part."),
  );
}

export const calls: TableFunction = {
  name: "calls",
  parameters: ["function", "image?"],
  description: "every call of a function in the kernel or a program, with its arguments and result",
  columns: [
    ...["step", "return_step", "cpu", "pid", "image", "arguments", "result"],
    ...Array.from({ length: MAX_ARGUMENTS }, (_, index) => `arg${index}`),
    ...["caller", "file", "line", "inlined"],
  ],
  *rows(given, context): Generator<Result[]> {
    for (const call of new CallSearch(calleesOf(given, context), context).calls()) {
      const { step, returnStep, cpu, pid, callee, parameters, result, site } = call;
      const text = parameters.map(({ name, text }) => `${name}=${text}`).join(", ");
      const values = Array.from({ length: MAX_ARGUMENTS }, (_, index) => parameters[index]?.value);
      const where = [site?.function, site?.file, site?.line, callee.info.inlined];
      yield [step, returnStep, cpu, pid, callee.image.name, text, result, ...values, ...where];
    }
  },
};
