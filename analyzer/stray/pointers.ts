/** Accesses through null pointers, and stores over code or outside RAM. */
import { type Executed, isOnStack, type MemoryUse, type Use } from "../../arch/dataflow.js";
import { hex } from "../../base/numbers.js";
import { PAGE_SIZE, type Step } from "../../emulator/core/types.js";
import { copyChain, type Link } from "../../replay/dataflow/origin.js";
import type { Slicer } from "../../replay/dataflow/slicer.js";
import { originSentence } from "../blame/origin.js";
import { say } from "../compose.js";
import { nameOfCall, variablePathIn } from "../evidence/names.js";
import { pointerTo } from "../evidence/values.js";
import type { Sentence } from "../finding.js";
import { nameOf, siteAt } from "../sites.js";
import { inChooser } from "./chooser.js";
import type { Stray, SuspectOf } from "./records.js";

/** How many offsets may have been added to a pointer on its way. */
const MAX_OFFSETS = 6;

interface NullPointer {
  use: Use;
  chain: Link[];
}

/** The null pointer that a small address is an offset from. A zero that was computed, as by rounding down, is none. */
async function nullBehind(slicer: Slicer, uses: Use[], offsets = 0): Promise<NullPointer | undefined> {
  // A zero that the function made itself is more likely an index than a base.
  let constant: NullPointer | undefined;
  for (const use of uses.filter(({ value }) => value < PAGE_SIZE).sort((a, b) => Number(a.value - b.value))) {
    const chain = await copyChain(slicer, use);
    const origin = chain.at(-1)?.definition;
    const wasKept = chain.some(
      (link) => link.use.kind === "memory" && !isOnStack(link.definition.at, link.use.virtual),
    );
    // The CPU stores to the stack alone, so a zero that was kept elsewhere is a variable's, however it was cleared.
    if (use.value === 0n && wasKept) return { use, chain };
    // Any other small number that was kept, or that a program passed, is a count or an id that began at zero.
    const isPassed = chain.some(({ definition }) => definition.at.mode !== chain[0].definition.at.mode);
    if (origin?.how === "outside" || wasKept || (isPassed && use.value !== 0n)) continue;
    if (origin?.how === "computed") {
      const smaller = origin.sources.every(({ value }) => value <= use.value) && offsets < MAX_OFFSETS;
      const found = smaller ? await nullBehind(slicer, origin.sources, offsets + 1) : undefined;
      if (found) return found;
    } else if (use.value === 0n) {
      const functionOf = (step: Step): string | undefined => siteAt(slicer.timeline, step).function ?? undefined;
      if (origin?.how !== "constant" || functionOf(origin.at.step) !== functionOf(use.step)) return { use, chain };
      if (uses.every(({ value }) => value === 0n)) constant ??= { use, chain };
    }
  }
  return constant;
}

/**
 * Null is a proper value for the head of a list, and a program's variables start out with it. There the mistake is to use
 * it untested.
 */
async function nullCause(slicer: Slicer, { use, chain }: NullPointer): Promise<Sentence | undefined> {
  const { timeline, history } = slicer;
  const uses = [use, ...chain.flatMap(({ definition }) => definition.sources)];
  const loads = uses.filter(
    (read): read is MemoryUse => read.kind === "memory" && !isOnStack(history.at(read.step), read.virtual),
  );
  const [load] = loads;
  if (load) {
    const { mode } = history.at(load.step);
    const site = siteAt(timeline, load.step);
    const path = variablePathIn(timeline.trace.symbols.imageFor(timeline.view())?.debug, load.virtual);
    const isHead = loads.length > 1 || (path.length > 0 && !path.some((part) => part.startsWith("[")));
    const isUnset = chain.find((link) => link.use === load)?.definition.at.mode !== "user";
    if (mode === "kernel" ? isHead : isUnset)
      return say("cause", site, `The pointer in ${path.join("") || "memory"} was null when this read it.`);
  }
  return originSentence(slicer, use);
}

export async function programCode(slicer: Slicer, suspect: SuspectOf<"program-code">): Promise<Stray | undefined> {
  const { timeline, dataflow } = slicer;
  const { step, access } = suspect;
  const { virtual: address, write } = access;
  const at = slicer.history.at(step);
  const uses = dataflow.addressUses(at);
  // A compiler that knows a pointer to be null uses the bare offset.
  const isBare = uses.length === 0 && at.flow === "next" && !isOnStack(at, address) && address < PAGE_SIZE;
  const pointer = await nullBehind(
    slicer,
    uses.filter(({ value }) => value <= address),
  );
  const isPassedIn = at.mode === "kernel" && pointer?.chain.some(({ definition }) => definition.at.mode === "user");
  // Tests pass null to system calls on purpose, and a kernel cannot tell that from an address in the program.
  if (!write && (isPassedIn || !(pointer || isBare))) return undefined;
  const site = siteAt(timeline, step);
  const program = timeline.trace.symbols.programIn(timeline.view());
  const victim = program?.debug.symbolAt(address)?.name;
  const code = victim ? `the code of the program's ${victim}` : "the program's first page";
  if (!pointer && !isBare) {
    const base = pointerTo(slicer, at, address);
    const deed = `${nameOf(site)} stored to ${hex(address)}, over ${code}.`;
    return {
      summary: deed,
      hint: "Check where the pointer comes from. A small number, such as another argument, is an address in the code.",
      address,
      reach: "program",
      sentences: [await wildCause(slicer, at, base), say("access", site, deed)],
    };
  }
  const deed = `${nameOf(site)} ${write ? "stored to" : "read"} ${hex(address)} through a null pointer`;
  const cause = pointer && (await nullCause(slicer, pointer));
  return {
    summary: `${deed}.`,
    hint: "Set the pointer before its use, or test it. Leaving page 0 unmapped makes such a mistake fault at once.",
    address,
    reach: at.mode === "kernel" && !isPassedIn ? "kernel" : "program",
    sentences: [cause, say(cause ? "access" : "cause", site, `${deed}. That did not fault: it is ${code}.`)],
  };
}

/** A number that a program passed, and that is no address of its data, became a pointer in the call's own handler. */
async function wildCause(slicer: Slicer, at: Executed, pointer: Use | undefined): Promise<Sentence | undefined> {
  if (!pointer) return undefined;
  const { timeline } = slicer;
  const chain = await copyChain(slicer, pointer);
  if (at.mode === "user" || !chain.some(({ definition }) => definition.at.mode === "user"))
    return originSentence(slicer, pointer);
  const site = siteAt(timeline, at.step);
  const taker = (await inChooser(slicer, site, (other) => other === Number(pointer.value))) ?? site;
  return say(
    "cause",
    taker,
    `${nameOf(taker)} took the ${hex(pointer.value)} that came from the program for a pointer.`,
  );
}

export async function copiedOverCode(
  slicer: Slicer,
  suspect: SuspectOf<"copied-over-code">,
): Promise<Stray | undefined> {
  const { timeline } = slicer;
  const { trace } = timeline;
  const { step, access, pid } = suspect;
  const address = access.physical % PAGE_SIZE;
  const call = trace.syscallAt(pid, step);
  const site = siteAt(timeline, step);
  const victim = trace.symbols.programIn(timeline.view())?.debug.symbolAt(address)?.name;
  // A call that fills or frees the whole frame was given no address in it.
  if (!call || !victim || ![call.arg0, call.arg1, call.arg2].includes(address)) return undefined;
  const taker = await inChooser(slicer, site, (pointer) => pointer === address);
  const deed = `${nameOfCall(call)} stored to ${hex(address)}, over the code of the program's ${victim}.`;
  return {
    summary: deed,
    hint: "Check where the address comes from. A small number, such as another argument, is an address in the code.",
    address,
    reach: "program",
    sentences: [
      taker &&
        say("cause", taker, `${nameOf(taker)} took the ${hex(address)} that came from the program for an address.`),
      say(taker ? "access" : "cause", site, deed),
    ],
  };
}

export async function kernelCode(slicer: Slicer, suspect: SuspectOf<"kernel-code">): Promise<Stray | undefined> {
  const { timeline } = slicer;
  const { virtual: address } = suspect.access;
  const { kernel } = timeline.trace.symbols;
  // Assembly may keep a table or a stack among its instructions.
  const victim = kernel?.debug.symbolAt(kernel.linkAddress(address));
  if (!victim || address >= victim.address + victim.size) return undefined;
  const at = slicer.history.at(suspect.step);
  const cause = await wildCause(slicer, at, pointerTo(slicer, at, address));
  const site = siteAt(timeline, suspect.step);
  const deed = `${nameOf(site)} stored to ${hex(address)}, over the code of the kernel's ${victim.name}.`;
  return {
    summary: deed,
    hint: "Check where the pointer comes from, and the bounds of any index.",
    address,
    reach: "kernel",
    sentences: [cause, say(cause ? "access" : "cause", site, deed)],
  };
}

export async function outsideRam(slicer: Slicer, { step, access }: SuspectOf<"outside-ram">): Promise<Stray> {
  const { timeline, arch } = slicer;
  const { start, size } = arch.machines.ram;
  const site = siteAt(timeline, step);
  const endOfRam = access.virtual - (access.physical - start - size);
  const chooser = await inChooser(slicer, site, (pointer) => pointer >= endOfRam);
  const deed = `${nameOf(site)} stored to physical address ${hex(access.physical)}, but RAM ends at ${hex(start + size)}.`;
  return {
    summary: deed,
    hint: "What is stored there is lost. Lower the kernel's idea of the top of memory.",
    address: access.virtual,
    reach: "kernel",
    sentences: [
      chooser && say("cause", chooser, "An address beyond the end of RAM was passed down from this call."),
      say(chooser ? "access" : "cause", site, deed),
    ],
  };
}
