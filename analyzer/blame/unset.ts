/** Values that were read from a variable, or from a field of a process's record, that nobody had set. */
import { isOnStack, type MemoryUse } from "../../arch/dataflow.js";
import { backtrace } from "../../replay/backtrace.js";
import type { Link } from "../../replay/dataflow/origin.js";
import type { Slicer } from "../../replay/dataflow/slicer.js";
import { say } from "../compose.js";
import { enteredKernelAt, lastStore, returnAddressOf } from "../evidence/calls.js";
import { variablePath } from "../evidence/names.js";
import { variableOf } from "../evidence/tested-values.js";
import { pidOn } from "../failures.js";
import type { Sentence, Site } from "../finding.js";
import { nameOf, siteAt } from "../sites.js";

/** A slot of a frame that was last written before the frame was made. */
async function unsetVariable(slicer: Slicer, use: MemoryUse, what: string): Promise<Sentence | undefined> {
  const { timeline } = slicer;
  timeline.seek(use.step);
  const frames = backtrace(timeline, use.cpu).filter(({ inlined, tailCalled }) => !inlined && !tailCalled);
  const owner = frames.find(({ cfa, mode }) => mode !== frames[0].mode || cfa === undefined || cfa > use.virtual);
  if (owner?.mode !== frames[0].mode) return undefined;
  const call = await slicer.callThatMade(returnAddressOf(timeline, use.cpu, owner));
  if (!call || (await slicer.definitionOf(use, call.step))) return undefined;
  const variable = variableOf(slicer, use) ?? "a slot of the stack";
  const text = `${what} was read from ${variable}, which nothing had set since ${owner.function ?? "its function"} began.`;
  return say("cause", siteAt(timeline, use.step), text);
}

/**
 * A variable in a register that a function keeps for its caller, and so is no argument, if the function never set it. `chain`
 * begins at its use, and may lead through the callees that saved and restored it. `user` is where the value did harm.
 */
export async function unsetRegister(
  slicer: Slicer,
  chain: readonly Link[],
  user: Site,
  what: string,
): Promise<Sentence | undefined> {
  const { timeline, arch } = slicer;
  const { use } = chain[0];
  if (use.kind !== "register" || !arch.registers.calleeSaved.includes(use.register)) return undefined;
  const site = siteAt(timeline, use.step);
  const owner = backtrace(timeline, use.cpu).find(({ inlined }) => !inlined);
  const info = owner?.image?.debug.functionAt(owner.lookupPc);
  const isLive = user.backtrace.some((place) => place.function === owner?.function);
  if (!owner || !info?.type || !isLive || /\.s$/i.test(owner.file ?? ".s")) return undefined;
  const call = await slicer.callThatMade(returnAddressOf(timeline, use.cpu, owner));
  const steps = chain.map(({ definition }) => definition.at);
  const since = call ? steps.findIndex(({ step }) => step < call.step) : -1;
  if (since < 0 || steps.slice(0, since).some(({ pc }) => owner.image?.debug.functionAt(pc) === info)) return undefined;
  return say("cause", site, `${what} is in a variable that nothing had set since ${info.name} began.`);
}

/** A field that was last written before its process was made. */
async function unsetField(slicer: Slicer, use: MemoryUse, what: string): Promise<Sentence | undefined> {
  const { timeline } = slicer;
  const { trace } = timeline;
  const { kernel } = trace;
  timeline.seek(use.step);
  const stride = kernel.layout?.processes?.stride ?? 0;
  const process = kernel
    .processes(timeline.view())
    .find(({ record }) => use.virtual >= record && use.virtual < record + stride);
  const [pid, state] = (["pid", "state"] as const).map(
    (name) => process && kernel.fieldAddress(timeline.view(), process.record, name),
  );
  const named = pid === undefined ? undefined : (await lastStore(slicer, pid))?.at;
  // The slots of a table in the record are filled as they are needed, so an empty one is its reader's to look out for.
  const isSlot = variablePath(trace, use.virtual).filter((part) => part.startsWith("[")).length > 1;
  if (!process || !named || isSlot) return undefined;
  const creator = pidOn(trace, named.cpu, named.step);
  if (await slicer.definitionOf(use, enteredKernelAt(trace, creator, named.step))) return undefined;

  // A field that the creator has is one to hand down. Any other belongs where the record is taken.
  timeline.seek(named.step);
  const parent = kernel.currentRecord(timeline.view());
  const inherited = parent && timeline.view().readNumber(parent + use.virtual - process.record, use.length);
  timeline.seek(Math.min(trace.syscallAt(creator ?? undefined, named.step)?.return_step ?? named.step, use.step));
  const readied =
    inherited && state !== undefined ? await readyingStore(slicer, state, named.step, creator) : undefined;
  const site = siteAt(timeline, readied ?? named.step);
  const field = variablePath(trace, use.virtual).join("");
  return say(
    "cause",
    site,
    `${what} was read from ${field}. ${nameOf(site)} made pid ${process.pid}, and did not set that.`,
  );
}

/** The creator's last store to a new process's state, up to the cursor. */
async function readyingStore(
  slicer: Slicer,
  state: number,
  since: number,
  creator: number | null,
): Promise<number | undefined> {
  const { timeline } = slicer;
  const stop = await timeline.runBackward(
    {
      watches: [{ space: "physical", address: state, length: 1, on: "write" }],
      accept: ({ cpu, step }) => pidOn(timeline.trace, cpu, step) === creator,
    },
    { limit: since },
  );
  return stop.kind === "hit" ? stop.hit.step : undefined;
}

/** The cause, if a load read what nobody had set. `what` names the value: "The null pointer". */
export async function unsetSentence(slicer: Slicer, use: MemoryUse, what: string): Promise<Sentence | undefined> {
  const reader = slicer.history.at(use.step);
  // Saved registers belong to no function, and a search that stops short proves nothing.
  if (reader.savedAt !== undefined || slicer.horizon > 0) return undefined;
  return (isOnStack(reader, use.virtual) ? unsetVariable : unsetField)(slicer, use, what);
}
