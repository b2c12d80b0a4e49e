/** A triple fault: the chain of exceptions, and the state that kept them from being delivered. */

import { asX86View } from "../../arch/x86/concrete.js";
import { kernelStackSlot } from "../../arch/x86/stack-use.js";
import { hex } from "../../base/numbers.js";
import { PAGE_SIZE, RAM_SIZE, type Step } from "../../emulator/core/types.js";
import { PAGE_FAULT } from "../../emulator/x86/cpu/fault.js";
import { IDT_BASE, IDT_LIMIT } from "../../emulator/x86/cpu/registers.js";
import type { TrapRow } from "../../replay/rows.js";
import { capitalised, compose, say } from "../compose.js";
import type { Diagnosis, Scene } from "../diagnosis.js";
import { lastStore } from "../evidence/calls.js";
import { framesBehind, trapWords } from "../evidence/faults.js";
import { operandSentences } from "../evidence/operands.js";
import type { Sentence } from "../finding.js";
import { nameOf, siteAt } from "../sites.js";

const GATE_SIZE = 8;
/** The CPU pushes at most this many bytes to deliver a trap. */
const TRAP_FRAME_BYTES = 24;
const ERROR_IN_IDT = 2;
const STI_OPCODE = 0xfb;

interface Reason {
  summary: string;
  hint: string;
  cause: Sentence | undefined;
}

type Theory = (scene: Scene, chain: readonly TrapRow[]) => Promise<Reason | undefined>;

/** A null pointer is the mistake, even where no handler was there yet to say so. */
const nullPointer: Theory = async ({ slicer }, [first]) => {
  const isNull =
    first.vector === PAGE_FAULT && first.mode === "kernel" && first.cr2 < PAGE_SIZE && first.cr2 !== first.pc;
  const [cause] = isNull ? await operandSentences(slicer, first) : [];
  const summary = `The kernel used a null pointer, and the page fault at ${hex(first.cr2)} could not be delivered.`;
  return cause && { summary, hint: "Test the pointer, or set it before its first use.", cause };
};

/** A process was sent into user mode without its own directory, and so most likely without its kernel stack in the TSS. */
const foreignDirectory: Theory = async ({ inquiry: { timeline, trace }, slicer, failure }, [first]) => {
  timeline.seek(failure.step);
  const view = timeline.view(failure.cpu);
  const process = first.mode === "user" ? trace.kernel.currentProcess(view) : undefined;
  const own = process?.directory ? view.translate(process.directory) : undefined;
  const slot = trace.kernel.currentProcessSlot(failure.cpu);
  if (own === undefined || own === view.userRoot || slot === undefined) return undefined;
  const store = await lastStore(slicer, slot);
  const site = store && siteAt(timeline, store.at.step);
  return {
    summary: `Pid ${process?.pid} ran in user mode with a page directory that is not its own.`,
    hint: "Before a process runs, load its directory into CR3 and its kernel stack into the TSS.",
    cause:
      site &&
      say(
        "cause",
        site,
        `${nameOf(site)} gave it the CPU here. Its directory, at ${hex(own)}, was not in CR3 when it ran.`,
      ),
  };
};

/** The kernel did make an entry for the address, but without the present bit. */
const unfinishedEntry: Theory = async ({ inquiry: { timeline }, slicer, failure }, [first]) => {
  timeline.seek(failure.step);
  const view = timeline.view(failure.cpu);
  const { physical, entries } = view.walk(first.cr2);
  const entry = first.vector === PAGE_FAULT && physical === undefined ? entries.at(-1) : undefined;
  const store = entry?.value && view.isRam(entry.address) ? await lastStore(slicer, entry.address) : undefined;
  if (!entry || !store) return undefined;
  const site = siteAt(timeline, store.at.step);
  // One that was overwritten is another matter.
  if (timeline.view().physicalWord(entry.address) !== 0) return undefined;
  return {
    summary: `The entry for ${hex(first.cr2)}, which the kernel was using, lacks the present bit.`,
    hint: "An entry maps nothing unless its present bit is set.",
    cause: say("cause", site, `${nameOf(site)} set the entry for ${hex(first.cr2)} to ${hex(entry.value)}.`),
  };
};

/** The addresses that the CPU could not reach were reachable until CR3 or CR0 was last written. */
const newTranslation: Theory = async ({ inquiry: { timeline, trace }, failure }, chain) => {
  const write = trace.get<{ step: Step; register: string; new_value: number }>(
    "SELECT * FROM cr_writes WHERE step < ? AND cpu = ? AND register IN ('cr0', 'cr3', 'cr4') ORDER BY step DESC LIMIT 1",
    ...[failure.step, failure.cpu],
  );
  if (!write) return undefined;
  const isMappedAt = (step: Step, address: number): boolean => {
    timeline.seek(step);
    return timeline.view(failure.cpu).walk(address).physical !== undefined;
  };
  const lost = chain.find(
    ({ vector, cr2 }) => vector === PAGE_FAULT && isMappedAt(write.step, cr2) && !isMappedAt(write.step + 1, cr2),
  );
  if (!lost) return undefined;
  const { root = 0 } = timeline.view(failure.cpu);
  const isOutside = root >= RAM_SIZE;
  const did =
    write.register === "cr3"
      ? `loaded CR3 with ${hex(write.new_value)}`
      : `changed ${write.register.toUpperCase()}, with the directory at ${hex(root)}`;
  const problem = isOutside
    ? "There is no RAM at that physical address"
    : `That directory does not map ${hex(lost.cr2)}`;
  const site = siteAt(timeline, write.step);
  return {
    summary: `The kernel switched to a page directory that ${isOutside ? "lies outside RAM" : `does not map ${hex(lost.cr2)}, which it was using`}.`,
    hint: isOutside
      ? "CR3 takes the physical address of the directory, not the kernel's pointer to it."
      : "A directory has to map the running code, its stack and the descriptor tables before the CPU starts to use it.",
    cause: say("cause", site, `${nameOf(site)} ${did}. ${problem}.`),
  };
};

const badKernelStack: Theory = async ({ inquiry: { timeline }, slicer, failure }, chain) => {
  timeline.seek(failure.step);
  const view = timeline.view(failure.cpu);
  const slot = view.translate(kernelStackSlot(view));
  if (chain[0].mode !== "user" || slot === undefined) return undefined;
  const top = view.physicalWord(slot);
  if (!chain.some(({ vector, cr2 }) => vector === PAGE_FAULT && (top - cr2) >>> 0 <= TRAP_FRAME_BYTES))
    return undefined;
  const store = await lastStore(slicer, slot);
  const site = store && siteAt(timeline, store.at.step);
  return {
    summary: `The kernel stack in the TSS, ${hex(top)}, is not mapped, so no trap from user mode can be delivered.`,
    hint: "esp0 in the TSS is the virtual address of the top of the process's kernel stack.",
    cause: site && say("cause", site, `${nameOf(site)} set the TSS's kernel stack pointer to ${hex(top)}.`),
  };
};

/** An entry that the delivery needed was present once. */
const lostEntry: Theory = async ({ inquiry: { timeline }, slicer, failure }, chain) => {
  const fault = chain.slice(1).find(({ vector }) => vector === PAGE_FAULT);
  timeline.seek(failure.step);
  const entry = fault && timeline.view(failure.cpu).walk(fault.cr2).entries.at(-1);
  const store = entry && entry.address < RAM_SIZE ? await lastStore(slicer, entry.address) : undefined;
  if (!fault || !entry || !store) return undefined;
  timeline.seek(store.at.step);
  const before = timeline.view(failure.cpu).walk(fault.cr2);
  if (before.physical === undefined || !before.entries.some(({ address }) => address === entry.address))
    return undefined;
  const site = siteAt(timeline, store.at.step);
  return {
    summary: `The entry that maps ${hex(fault.cr2)}, which the CPU needs to deliver a trap, was overwritten.`,
    hint: "A page table must not be freed or reused while a CPU has it loaded.",
    cause: say("cause", site, `${nameOf(site)} overwrote the entry for ${hex(fault.cr2)} with ${hex(entry.value)}.`),
  };
};

/** The step at which the kernel first turned this CPU's interrupts on. An instruction that begins with that byte is `sti`. */
async function firstSti({ inquiry, failure }: Scene): Promise<Step | undefined> {
  const { timeline, trace } = inquiry;
  const breakpoints = (trace.symbols.kernel?.debug.segments ?? [])
    .filter(({ executable }) => executable)
    .flatMap(({ virtualAddress, bytes }) =>
      [...bytes.keys()].filter((at) => bytes[at] === STI_OPCODE).map((at) => virtualAddress + at),
    );
  timeline.seek(0);
  const stop = await timeline.scan(
    { breakpoints, accept: ({ cpu }) => cpu === failure.cpu },
    { ...inquiry.searching("Looking for sti"), limit: failure.step },
  );
  inquiry.checkCancelled();
  return stop.kind === "hit" ? stop.hit.step : undefined;
}

const badGate: Theory = async (scene, [first, second]) => {
  const {
    inquiry: { timeline, trace },
    slicer,
    failure,
  } = scene;
  timeline.seek(0);
  const atReset = asX86View(timeline.view(failure.cpu)).words()[IDT_BASE];
  timeline.seek(failure.step);
  const view = asX86View(timeline.view(failure.cpu));
  const [base, limit] = [view.words()[IDT_BASE], view.words()[IDT_LIMIT]];
  if (base === atReset) {
    const sti = first.source === "external" ? await firstSti(scene) : undefined;
    const text = `Interrupts were turned on, although CPU ${failure.cpu} had loaded no interrupt descriptor table.`;
    const operands = first.source === "exception" ? await operandSentences(slicer, first) : [];
    return {
      summary: `${capitalised(trapWords(trace, first))} came before the CPU had loaded an interrupt descriptor table.`,
      hint:
        first.source === "external"
          ? "Every CPU has to run lidt before it turns interrupts on."
          : "Until lidt has run, any exception resets the machine. Mend this one.",
      cause:
        sti !== undefined
          ? say("cause", siteAt(timeline, sti), text)
          : operands.find((sentence) => sentence?.role === "cause"),
    };
  }
  if (!second || second.vector === PAGE_FAULT) return undefined;
  const isBeyond = (first.vector + 1) * GATE_SIZE - 1 > limit;
  const blamesGate = ((second.error_code ?? 0) & ERROR_IN_IDT) !== 0;
  const gate = view.translate((base + first.vector * GATE_SIZE + (blamesGate ? 4 : 0)) >>> 0);
  const store = gate === undefined || isBeyond || !blamesGate ? undefined : await lastStore(slicer, gate);
  const site = store && siteAt(timeline, store.at.step);
  return {
    summary: `${capitalised(trapWords(trace, first))} could not be delivered: ${second.reason}.`,
    hint: blamesGate
      ? "Fill in every gate, and give lidt the table's address and its size in bytes."
      : "Check the gate's selector, the GDT and the TSS.",
    cause: site && say("cause", site, `${nameOf(site)} last wrote the gate for vector ${first.vector}.`),
  };
};

export async function tripleFault(scene: Scene): Promise<Diagnosis | undefined> {
  const { inquiry, failure, symptom, who } = scene;
  const chain = inquiry.trace.all<TrapRow>("SELECT * FROM traps WHERE step = ? ORDER BY id", failure.step);
  if (failure.kind !== "triple-fault" || chain.length === 0) return undefined;
  const frames = chain.flatMap((trap) => framesBehind(inquiry.timeline, trap));
  let reason: Reason | undefined;
  for (const theory of [
    nullPointer,
    foreignDirectory,
    unfinishedEntry,
    newTranslation,
    badKernelStack,
    lostEntry,
    badGate,
  ])
    reason ??= await theory(scene, chain);
  const [first, ...rest] = chain.map((trap) => trapWords(inquiry.trace, trap));
  const text = [`The CPU had to deliver: ${first}.`, ...rest.map((next) => `That failed with: ${next}.`)].join(" ");
  const outline = {
    summary: reason?.summary ?? `${capitalised(first)} could not be delivered.`,
    hint: reason?.hint,
    address: chain.find(({ vector }) => vector === PAGE_FAULT)?.cr2,
  };
  const story = [reason?.cause, say("access", symptom.site, text), symptom];
  return { finding: compose({ kind: "bad-image", ...outline, ...who }, story), certainty: "open", frames };
}
