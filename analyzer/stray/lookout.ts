/** One replay, with watches on the memory that nobody has a reason to touch. */

import { setImmediate } from "node:timers/promises";
import type { Inspector } from "../../emulator/core/inspector.js";
import type { MemoryAccess } from "../../emulator/core/memory/watches.js";
import { PAGE_SIZE, type Step } from "../../emulator/core/types.js";
import type { Image } from "../../recorder/kernel/symbols.js";
import type { Attachment } from "../../replay/attachment.js";
import type { Inquiry } from "../detector.js";
import { boundedObjects, watchBounds } from "./bounds.js";
import type { Suspect } from "./records.js";
import { Resumptions } from "./resumptions.js";

const SLICE_STEPS = 2_000_000;
const MAX_SUSPECTS = 24;
/** A kernel that overrates its memory walks off the end. A far address needs a mapping, which the frame model checks. */
const BEYOND_RAM_BYTES = 16 * PAGE_SIZE;

function codeSections({ debug }: Image): { address: number; size: number }[] {
  return debug.elf.sections.filter(({ executable, allocated, size }) => executable && allocated && size > 0);
}

/** Below this a program has only code, and whatever a null pointer leads to. */
function endOfCode(program: Image): number {
  const [code] = codeSections(program);
  const data = program.debug.elf.sections.filter(({ allocated, executable, size }) => allocated && !executable && size);
  return code ? Math.min(code.address + code.size, ...data.map(({ address }) => address)) : 0;
}

export class Lookout {
  /** The first of each kind at each instruction, in each process. */
  private readonly suspects = new Map<string, Suspect>();
  private readonly attachment: Attachment;
  /** By CPU. */
  private readonly programs: (Image | undefined)[] = [];
  private readonly firstFrames: ({ address: number; unwatch(): void } | undefined)[] = [];
  private watchedCode = { end: 0, unwatch: (): void => {} };
  private readonly watchedPrograms = new Map<Image, () => void>();

  /** The bounds of variables are watched in the kernel and in the `failing` programs. */
  constructor(
    private readonly inquiry: Inquiry,
    from: Step,
    private readonly failing: ReadonlySet<string | null>,
  ) {
    const { timeline, trace } = inquiry;
    timeline.seek(from);
    const resumptions = new Resumptions(timeline, (suspect, place) => this.note(suspect, place));
    this.attachment = timeline.attach({
      trapped: (trap) => resumptions.left(trap),
      returnedFromTrap: (frame) => {
        if (timeline.view().mode === "user") resumptions.resumed(frame, this.followProgram());
      },
      controlRegisterWritten: (register) => {
        const { rootRegister, kernelHasOwnRoot } = trace.arch.paging;
        if (register === rootRegister && !kernelHasOwnRoot) this.followProgram();
      },
    });
    this.watchKernel();
  }

  /** In time order. It stops short once it has cost `mostWork`, in the unit of `Timeline.work`. */
  async run(to: Step, mostWork = Number.POSITIVE_INFINITY): Promise<Suspect[]> {
    const { inquiry, attachment } = this;
    const { timeline } = inquiry;
    const lastWork = timeline.work + mostWork;
    try {
      while (
        timeline.step < to &&
        timeline.work < lastWork &&
        attachment.runTo(Math.min(to, timeline.step + SLICE_STEPS))
      ) {
        inquiry.searching("looking for stray accesses").onProgress?.(timeline.step / to);
        await setImmediate();
        inquiry.checkCancelled();
      }
    } finally {
      attachment.detach();
    }
    return [...this.suspects.values()];
  }

  private get moment(): Pick<Suspect, "step" | "pid"> {
    const { timeline, trace } = this.inquiry;
    return { step: timeline.step, pid: trace.kernel.currentPid(timeline.view()) };
  }

  private keyOf({ kind, pid }: Pick<Suspect, "kind" | "pid">, place: number): string {
    return `${kind} ${pid} ${place}`;
  }

  private note(suspect: Suspect, place = this.inquiry.timeline.instructionAddress): void {
    const { suspects } = this;
    const key = this.keyOf(suspect, place);
    if (suspects.has(key)) return;
    // Those of a process that is long gone give way, since they are the least likely to bear on the failure.
    if (suspects.size === MAX_SUSPECTS) {
      const stale = [...suspects].find(([, { pid }]) => pid !== suspect.pid);
      if (!stale) return;
      suspects.delete(stale[0]);
    }
    suspects.set(key, suspect);
  }

  private watchKernel(): void {
    const { timeline, trace } = this.inquiry;
    const { kernel } = trace.symbols;
    if (!kernel) return;
    const watch = (kind: "kernel-code" | "outside-ram", address: number, length: number): void => {
      const hit = (access: MemoryAccess): void => {
        // A boot loader has to store the kernel's code.
        const isKernels = kernel.debug.symbolAt(kernel.linkAddress(timeline.instructionAddress)) !== undefined;
        if (!isKernels && this.moment.pid === undefined) return;
        this.note({ kind, access: { ...access }, ...this.moment });
        if (kind === "outside-ram") unwatch();
      };
      const unwatch = this.attachment.watch({ space: "physical", address, length, on: "write", hit });
    };
    for (const { address, size } of codeSections(kernel)) {
      const physical = trace.kernel.loadAddress(address);
      if (physical !== undefined) watch("kernel-code", physical, size);
    }
    const { ram } = trace.arch.machines;
    watch("outside-ram", ram.start + ram.size, BEYOND_RAM_BYTES);
    for (const object of boundedObjects(kernel)) {
      const address = trace.kernel.loadAddress(object.address);
      if (address === undefined) continue;
      watchBounds(timeline, this.attachment, { space: "physical", address }, object, (access, inside) => {
        // Booting clears all variables in one sweep.
        if (this.moment.pid !== undefined) this.note({ kind: "overrun", access, object, inside, ...this.moment });
      });
    }
  }

  /** Moves the watches of virtual addresses, which hold in every address space, to the programs that are running. */
  private followProgram(): Image | undefined {
    const { timeline, trace } = this.inquiry;
    const { pid, step } = this.moment;
    const name = pid === undefined ? undefined : trace.processAt(pid, step + 1)?.program;
    const program = trace.symbols.programs.find((image) => image.name === name);
    if (program && trace.arch.paging.kernelHasOwnRoot) this.watchFirstFrame(program);
    if (program === this.programs[timeline.cpu]) return program;
    this.programs[timeline.cpu] = program;
    const running = this.programs.filter((image) => image !== undefined);
    if (running.length > 0) this.watchCode(Math.min(...running.map(endOfCode)));
    for (const [image, unwatch] of this.watchedPrograms) {
      if (running.includes(image)) continue;
      unwatch();
      this.watchedPrograms.delete(image);
    }
    if (program && this.failing.has(program.name) && !this.watchedPrograms.has(program)) this.watchVariables(program);
    return program;
  }

  /** A kernel with a table of its own stores to a program's code through the frame. */
  private watchFirstFrame(program: Image): void {
    const { timeline } = this.inquiry;
    const frameOf = (view: Inspector): number | undefined => view.translate(0, view.userRoot);
    const address = frameOf(timeline.view());
    const length = Math.min(endOfCode(program), PAGE_SIZE);
    const watched = this.firstFrames[timeline.cpu];
    if (address === undefined || length === 0 || watched?.address === address) return;
    watched?.unwatch();
    const hit = (access: MemoryAccess): void => {
      const view = timeline.view();
      if (view.mode === "kernel" && frameOf(view) === address)
        this.note({ kind: "copied-over-code", access: { ...access }, ...this.moment });
    };
    const unwatch = this.attachment.watch({ space: "physical", address, length, on: "write", hit });
    this.firstFrames[timeline.cpu] = { address, unwatch };
  }

  private watchVariables(program: Image): void {
    const { timeline } = this.inquiry;
    const stops = boundedObjects(program).map((object) =>
      watchBounds(timeline, this.attachment, { space: "virtual", ...object }, object, (access, inside) => {
        if (this.programs[timeline.cpu] === program)
          this.note({ kind: "overrun", access, object, inside, ...this.moment });
      }),
    );
    this.watchedPrograms.set(program, () => {
      for (const stop of stops) stop();
    });
  }

  private watchCode(end: number): void {
    if (end === this.watchedCode.end) return;
    const { timeline } = this.inquiry;
    const hit = (access: MemoryAccess): void => {
      if (!this.programs[timeline.cpu]) return;
      const suspect = { kind: "program-code", access: { ...access }, ...this.moment } as const;
      // A kernel that goes through all of a page is copying, loading or swapping it.
      const isSweep = timeline.view().mode === "kernel" && access.virtual + access.length >= Math.min(end, PAGE_SIZE);
      const key = this.keyOf(suspect, timeline.instructionAddress);
      const first = this.suspects.get(key) ?? suspect;
      if (isSweep && "access" in first && first.access.virtual === 0) this.suspects.delete(key);
      else if (access.write || access.virtual < PAGE_SIZE) this.note(suspect);
    };
    this.watchedCode.unwatch();
    const unwatch = this.attachment.watch({ space: "virtual", address: 0, length: end, on: "access", hit });
    this.watchedCode = { end, unwatch };
  }
}
