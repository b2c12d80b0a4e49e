/** Knows the shell from the programs that it starts, and its background jobs from the processes that were always there. */
import type { Machine } from "../../emulator/core/machine.js";
import type { KernelView, ProcessInfo } from "../kernel/kernel-view.js";
import type { Reader } from "./readers.js";
import type { Transcript } from "./transcript.js";

export class Shell {
  /** The processes that there were at the first prompt. */
  private residents: Set<number> | undefined;
  private readonly pids = new Set<number>();
  private firstPrompt = "";

  constructor(
    private readonly machine: Machine,
    private readonly kernel: KernelView,
    private readonly transcript: Transcript,
    /** Whether the user has named the prompt, so that whatever ends with it is one. */
    private readonly isPromptGiven: boolean,
    /** The names of the programs that have been found to be shells. It adds to them. */
    private readonly programs: Set<string>,
  ) {}

  /** The first to wait for input is the shell. So is any that runs the same program, or has just printed the prompt. */
  isAmong(readers: readonly Reader[]): boolean {
    const { transcript } = this;
    const isFirst = this.residents === undefined;
    if (isFirst) {
      this.residents = new Set(this.processes().map(({ pid }) => pid));
      this.firstPrompt = transcript.lastLine;
    }
    const { lastLine, prompt, endsLikePrompt, printer } = transcript;
    const isPrompt = lastLine === prompt || (lastLine !== "" && lastLine === this.firstPrompt);
    const shell = readers.findIndex((reader) => {
      if (isFirst) return true;
      if (!reader) return isPrompt || endsLikePrompt;
      if (this.pids.has(reader.pid) || this.programs.has(reader.name ?? "")) return true;
      return reader.pid === printer && (isPrompt || (endsLikePrompt && this.isPromptGiven));
    });
    const found = readers[shell];
    if (found) this.pids.add(found.pid);
    if (found?.name) this.programs.add(found.name);
    return shell >= 0;
  }

  /** While the shell waits for input: the living processes that commands have started, but for shells and their parents. */
  jobs(): ProcessInfo[] {
    const all = this.processes();
    const own = new Set(this.residents);
    for (const shell of all.filter(({ pid }) => this.pids.has(pid))) {
      for (let at: Reader = shell; at && !own.has(at.pid); at = all.find(({ pid }) => pid === at?.parent))
        own.add(at.pid);
    }
    return all.filter((process) => !own.has(process.pid) && !this.kernel.hasEnded(process));
  }

  private processes(): ProcessInfo[] {
    return this.kernel.processes(this.machine.inspect());
  }
}
