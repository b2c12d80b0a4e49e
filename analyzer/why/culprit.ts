/** Which link of a trail is the line to change. */
import { addressIn } from "../../arch/addresses.js";
import { type Executed, isOnStack, memoryUse, registerUse } from "../../arch/dataflow.js";
import { hex } from "../../base/numbers.js";
import { FOR_USER } from "../../emulator/core/inspector.js";
import { PAGE_SIZE } from "../../emulator/core/types.js";
import { instructionsOf } from "../../recorder/kernel/function-code.js";
import { backtrace } from "../../replay/backtrace.js";
import { copyChain } from "../../replay/dataflow/origin.js";
import type { SyscallRow, TrapRow } from "../../replay/rows.js";
import { blame, ownSite } from "../blame/index.js";
import { framesOfVisit, handlerDepth } from "../blame/own-site.js";
import { isShared } from "../blame/routines.js";
import { say } from "../compose.js";
import type { Inquiry } from "../detector.js";
import { slicerOf } from "../evidence/calls.js";
import { nameOfCall, programOf } from "../evidence/names.js";
import { pidOn } from "../failures.js";
import type { Sentence } from "../finding.js";
import { depthOf, inCaller, nameOf, siteAt } from "../sites.js";
import { callAt, callsBetween, hasFailed, isUntried } from "./calls.js";
import { misdirection } from "./dispatch.js";
import { imageOf } from "./guards.js";
import { sentenceOf } from "./narration.js";
import { isStore, type Link, Tracker, type Trail } from "./trail.js";

const MAX_OBSERVED_STEPS = 8000;
const MAX_HANDED_OVER = 16;
const SAMPLED_ENTRIES = 1000;

/** The trail of a call's result, as the program received it. */
export async function resultTrail(inquiry: Inquiry, call: SyscallRow): Promise<Trail> {
  if (call.return_step === null) return [];
  const at = inquiry.shared(slicerOf).history.at(call.return_step);
  const use = registerUse(at, inquiry.trace.arch.registers.result);
  return [{ kind: "result", at, use, call }, ...(await new Tracker(inquiry).follow(use))];
}

function isWithin({ step, return_step }: SyscallRow, { at }: Link): boolean {
  return at.step > step && at.step <= (return_step ?? at.step);
}

/** The links up to where the value came from outside a call, or from the program. */
function partIn(call: SyscallRow, trail: Trail): Trail {
  const end = trail.findIndex((link) => link.kind !== "result" && !isWithin(call, link));
  return trail.slice(0, end < 0 ? undefined : end).filter(({ kind }) => kind !== "result");
}

/** Whether a step is in the code that its site is named after, and not in a routine that this calls. */
export function isOwn(inquiry: Inquiry, { at }: Pick<Link, "at">): boolean {
  const site = ownSite(inquiry, at);
  return site.function === site.backtrace[0].function;
}

/** Where a call settled on a value: the deepest refusal in its own code, or else where it made or fetched the value. */
function makerIn(inquiry: Inquiry, part: Trail): Link | undefined {
  const made = part.find(({ kind }) => kind === "computed" || kind === "constant" || kind === "load");
  if (made?.kind !== "constant") return made;
  let maker: Link = made;
  for (const link of part.slice(part.indexOf(made) + 1)) {
    if (link.kind === "load") break;
    if (link.kind !== "guard") continue;
    if (maker !== made && !isOwn(inquiry, link)) break;
    maker = link;
  }
  return maker;
}

/** A test, in whatever routine, that turned down a pointer to memory which the program does have. */
async function unjustRefusal(inquiry: Inquiry, call: SyscallRow, part: Trail): Promise<Sentence | undefined> {
  const { timeline, trace } = inquiry;
  const slicer = inquiry.shared(slicerOf);
  const load = part.findIndex(({ kind }) => kind === "load");
  const test = part.slice(0, load < 0 ? undefined : load).findLast(({ kind }) => kind === "guard");
  const verdict = test && part[part.indexOf(test) - 1]?.use;
  if (!test || !verdict || BigInt.asIntN(8 * verdict.length, verdict.value) >= 0n || isOwn(inquiry, test))
    return undefined;
  const operands = (await slicer.operandsOf(test.at)).map(({ value }) => addressIn(trace.arch, value));
  timeline.seek(call.step);
  const view = timeline.view();
  const isUsable = (address: number): boolean => {
    const { physical, rights } = view.walk(address);
    return physical !== undefined && (rights & FOR_USER) !== 0;
  };
  // A number may look like an address on page 0.
  const isPointer = (address: number): boolean =>
    (address >= view.stackPointer && address < view.stackPointer + PAGE_SIZE) ||
    (address >= PAGE_SIZE &&
      [call.arg0, call.arg1, call.arg2].some((given) => addressIn(trace.arch, BigInt(given ?? 0)) === address));
  const pointer = operands.find((address) => isPointer(address) && isUsable(address));
  if (pointer === undefined) return undefined;
  const text = `This test turned down the address ${hex(pointer)}, although the program has a page there.`;
  return say("cause", siteAt(timeline, test.at.step), text);
}

/** Whether a test went by memory outside the kernel's variables, in a file that writes page tables. */
function testsPageTable({ trace }: Inquiry, { at }: Link, trail: Trail): boolean {
  const fileOf = (pc: number): string | undefined => trace.symbols.kernel?.placeOf(pc)?.file;
  const load = trail.find((link) => link.kind === "load" && link.at.step <= at.step)?.use;
  if (load?.kind !== "memory" || trace.kernel.loadAddress(load.virtual) !== undefined) return false;
  const writers = trace.all<{ pc: number }>(
    "SELECT DISTINCT pc FROM (SELECT pc FROM pte_writes LIMIT ?)",
    SAMPLED_ENTRIES,
  );
  return writers.some(({ pc }) => fileOf(pc) === fileOf(at.pc));
}

/** A helper that others rely on too, or that finds no usable page, only refuses what its caller asked for. */
async function refusalSentence(inquiry: Inquiry, test: Link, trail: Trail): Promise<Sentence> {
  const site = ownSite(inquiry, test.at);
  const asker = site.backtrace.findIndex(({ file }) => file !== site.backtrace[0].file);
  const handler = handlerDepth(inquiry.trace, framesOfVisit(inquiry, test.at.cpu));
  if (asker > depthOf(site) && asker < handler && testsPageTable(inquiry, test, trail))
    return sentenceOf(inquiry, "cause", test, inCaller(site, asker));
  const [frame, ...outer] = backtrace(inquiry.timeline, test.at.cpu);
  const caller = outer.find((other) => other.function !== frame.function);
  const isHelper = site.function === frame.function && isShared(inquiry, frame, caller);
  return sentenceOf(inquiry, "cause", test, isHelper ? await blame(inquiry, site, { refuses: true }) : site);
}

/** For a refusal of what the program had been granted before: the other process's store that changed what was tested. */
function spoiler({ trace }: Inquiry, call: SyscallRow, trail: Trail): Link | undefined {
  const store = trail.find((link) => isStore(link) && !isWithin(call, link));
  const writing = store?.at.mode === "kernel" ? callAt(trace, store.at) : undefined;
  if (!store || !writing || writing.pid === call.pid) return undefined;
  const granted = trace.get<SyscallRow>(
    "SELECT * FROM syscalls WHERE step < ? AND number = ? AND arg0 = ? AND result >= 0 ORDER BY step DESC LIMIT 1",
    ...[store.at.step, call.number, call.arg0],
  );
  const programs = [granted, writing, call].map((row) => row && programOf(trace, row.pid, row.step));
  return new Set(programs).size === 1 && writing.number !== call.number && store.use.value === 0n ? store : undefined;
}

/** The store that answers for the state which a call read: a count, or a value that an untried call made. */
function writerBehind(inquiry: Inquiry, call: SyscallRow, trail: Trail, load: Link): Link | undefined {
  const { trace } = inquiry;
  const earlier = trail.slice(trail.indexOf(load) + 1);
  const store = earlier.find((link) => isStore(link) && !isWithin(call, link));
  if (!store || store.at.mode === "user" || store.kind === "outside" || store.use.kind !== "memory") return undefined;
  const { physical } = store.use;
  const writing = callAt(trace, store.at);
  const making = earlier.slice(earlier.indexOf(store));
  const source = making.find(({ kind }) => kind === "load");
  const isComputed = making.slice(0, source && making.indexOf(source)).some(({ kind }) => kind === "computed");
  const isCount =
    store.kind === "computed" || (isComputed && source?.use.kind === "memory" && source.use.physical === physical);
  if (isCount) return store;
  if (!writing || !isUntried(trace, writing)) return undefined;
  // A value that was stored as it was given is right for someone. Another process may have read the wrong record.
  const isGiven = making.some(({ at }) => at.mode === "user");
  return isComputed || !source || !isUntried(trace, call) || !isGiven || writing.pid === call.pid ? store : undefined;
}

/** A store of an earlier, newer call to state that this one then read, as a seek leaves an offset for a read. */
async function handedOver(inquiry: Inquiry, call: SyscallRow): Promise<Sentence | undefined> {
  const { trace, timeline } = inquiry;
  const { history } = inquiry.shared(slicerOf);
  const since = trace.processAt(call.pid ?? 0, call.step)?.first_step ?? 0;
  const [setter] = callsBetween(trace, call.pid, since, call.step)
    .filter((other) => other.number > call.number && isUntried(trace, other) && !hasFailed(other))
    .sort((a, b) => b.number - a.number);
  if (!setter?.return_step || call.return_step === null) return undefined;
  const stores = new Map<number, Link>();
  const before = new Map<number, bigint>();
  const { cpu } = history.ahead(setter.step);
  for (let step = setter.step + 1; step < Math.min(setter.return_step, setter.step + MAX_OBSERVED_STEPS); step++) {
    const at = history.ahead(step);
    for (const access of at.cpu === cpu && !at.trap ? at.accesses : []) {
      if (isOnStack(at, access.virtual)) continue;
      if (access.write) stores.set(access.physical, { kind: "copy", at, use: memoryUse(at, access) });
      else if (!before.has(access.physical)) before.set(access.physical, access.value);
    }
  }
  const lasting = [...stores].filter(([physical, { use }]) => before.get(physical) !== use.value);
  for (const [address, store] of lasting.slice(-MAX_HANDED_OVER).reverse()) {
    if (!isOwn(inquiry, store)) continue;
    timeline.seek(call.step);
    if (timeline.view().physicalValue(address, store.use.length) !== store.use.value) continue;
    const stop = await timeline.runForward(
      { watches: [{ space: "physical", address, length: store.use.length, on: "read" }] },
      { ...inquiry.searching("Following values back"), limit: call.return_step },
    );
    inquiry.checkCancelled();
    if (stop.kind !== "hit" || pidOn(trace, stop.hit.cpu, stop.hit.step) !== call.pid) continue;
    const sentence = sentenceOf(inquiry, "cause", store);
    return { ...sentence, text: `${sentence.text} Later ${nameOfCall(call)} read that.` };
  }
  return undefined;
}

/** For a trail that begins inside a call, at what the call gave to the program. */
export async function culpritIn(
  inquiry: Inquiry,
  call: SyscallRow,
  trail: Trail,
  isAsked = false,
): Promise<Sentence | undefined> {
  const { trace } = inquiry;
  const slot = misdirection(inquiry, call);
  if (slot) return slot;
  const part = partIn(call, trail);
  const maker = makerIn(inquiry, part);
  const load = part.findLast(({ kind }) => kind === "load");
  const isRefusal = part.some(({ kind }) => kind === "guard") && maker?.kind === "guard";
  const writer = load && !isRefusal && maker?.kind === "load" ? writerBehind(inquiry, call, trail, load) : undefined;
  const isSuspect = isAsked || hasFailed(call) || isUntried(trace, call);
  const isFromDisk =
    trail.at(-1)?.kind === "outside" && trail.every(({ kind }) => kind !== "guard" && kind !== "computed");
  const unjust = isRefusal && hasFailed(call) ? await unjustRefusal(inquiry, call, part) : undefined;
  if (unjust) return unjust;
  const spoilt = isRefusal && hasFailed(call) ? spoiler(inquiry, call, trail) : undefined;
  if (spoilt) return sentenceOf(inquiry, "cause", spoilt);
  const handed = hasFailed(call) && isUntried(trace, call) ? undefined : await handedOver(inquiry, call);
  if (handed) return handed;
  if (writer && isSuspect) return sentenceOf(inquiry, "cause", writer);
  if (isRefusal && hasFailed(call)) return refusalSentence(inquiry, maker, part);
  return maker && isSuspect && (isAsked || !isFromDisk) ? sentenceOf(inquiry, "cause", maker) : undefined;
}

/** The handler's store that made a process resume inside an instruction, after its last exception before a step. */
export async function strayResume(inquiry: Inquiry, from: Executed): Promise<Sentence | undefined> {
  const { trace } = inquiry;
  const slicer = inquiry.shared(slicerOf);
  const pid = pidOn(trace, from.cpu, from.step);
  const trap = trace.get<TrapRow>(
    `SELECT * FROM traps WHERE step BETWEEN ? AND ? AND pid = ? AND source = 'exception' AND mode = 'user'
     AND return_step < ? ORDER BY step DESC LIMIT 1`,
    ...[trace.exceptionSpan.first, Math.min(from.step, trace.exceptionSpan.last), pid, from.step],
  );
  // A trap from before an exec was in other code.
  if (!trap?.return_step || trap.step < (trace.processAt(pid ?? 0, from.step)?.first_step ?? 0)) return undefined;
  const exit = slicer.history.at(trap.return_step);
  const saved = exit.accesses.filter(({ write }) => !write).map((access) => memoryUse(exit, access));
  const image = imageOf(slicer, from);
  inquiry.timeline.seek(exit.step + 1);
  const { pc } = inquiry.timeline.view(exit.cpu);
  const info = image?.debug.functionAt(pc);
  if (!image || !info || instructionsOf(image, info).has(pc)) return undefined;
  const use = saved.find(({ value }) => value === BigInt(pc));
  const store = use && (await copyChain(slicer, use, trap.step)).at(-1)?.definition.at;
  const text = `This made the program resume at ${hex(pc)}, in the middle of an instruction, after the trap at ${hex(trap.pc)}.`;
  return store && say("cause", ownSite(inquiry, store), text);
}

/** For a trail that begins in a program. */
export async function culpritOf(inquiry: Inquiry, trail: Trail, from: Executed): Promise<Sentence | undefined> {
  const { trace } = inquiry;

  const index = trail.findIndex(({ kind, at }) => kind === "result" || kind === "unwritten" || at.mode === "kernel");
  if (index < 0) return undefined;
  const entry = trail[index];
  if (entry.kind === "unwritten") {
    const { call } = entry;
    const result = await resultTrail(inquiry, call);
    if (hasFailed(call) || misdirection(inquiry, call)) return culpritIn(inquiry, call, result);
    const maker = makerIn(inquiry, partIn(call, result));
    const site = maker && ownSite(inquiry, maker.at, 1);
    const text = `${nameOfCall(call)} got its result, ${call.result}, here, and wrote nothing at ${hex(entry.use.virtual)}.`;
    return site && say("cause", site, text);
  }
  const call = entry.kind === "result" ? entry.call : callAt(trace, entry.at);
  // No call of this process handed the value over: the kernel wrote into its memory in the course of something else.
  if (entry.kind !== "result" && call?.pid !== pidOn(trace, from.cpu, from.step))
    return entry.use.kind === "memory" && (!call || isUntried(trace, call))
      ? sentenceOf(inquiry, "cause", entry)
      : undefined;
  return call && culpritIn(inquiry, call, trail.slice(index));
}

/** For the trail of a condition under which the kernel complained: the caller that brought the value, or the condition. */
export async function culpritOfComplaint(
  inquiry: Inquiry,
  trail: Trail,
  from: Executed,
): Promise<Sentence | undefined> {
  const call = callAt(inquiry.trace, from);
  const slot = call && misdirection(inquiry, call);
  const [guard] = trail;
  if (slot || !guard) return slot;
  const source = trail.slice(1).find(({ kind }) => kind !== "copy");
  const tested = ownSite(inquiry, guard.at);
  const given = source?.at.mode === "kernel" ? sentenceOf(inquiry, "cause", source) : undefined;
  const isFromCaller =
    given !== undefined &&
    given.site.function === given.site.backtrace[0].function &&
    tested.backtrace.slice(1).some((place) => nameOf(place) === nameOf(given.site));
  if (isFromCaller) return given;
  return sentenceOf(inquiry, "cause", (source?.kind === "constant" && makerIn(inquiry, trail.slice(1))) || guard);
}
