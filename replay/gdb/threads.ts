import { inertLine } from "../inert-text.js";
import type { Timeline } from "../timeline.js";

/** gdb's number for a thread, from 1. */
export type ThreadId = number;

function xmlText(text: string): string {
  return text.replace(/[<>&"]/g, (c) => `&#${c.charCodeAt(0)};`);
}

/**
 * A thread for each CPU; at first thread 1 is CPU 0. gdb's `next` and `finish` wait for one thread, so when the process
 * being stepped moves to another CPU, the two CPUs trade threads.
 */
export class Threads {
  private readonly cpus: number[];

  constructor(private readonly timeline: Timeline) {
    this.cpus = Array.from({ length: timeline.trace.settings.cpus }, (_, cpu) => cpu);
  }

  get ids(): ThreadId[] {
    return this.cpus.map((_, index) => index + 1);
  }

  cpuOf(thread: ThreadId): number {
    return this.cpus[thread - 1];
  }

  on(cpu: number): ThreadId {
    return this.cpus.indexOf(cpu) + 1;
  }

  move(thread: ThreadId, cpu: number): void {
    this.cpus[this.on(cpu) - 1] = this.cpuOf(thread);
    this.cpus[thread - 1] = cpu;
  }

  /** What a thread's CPU is running. */
  activity(thread: ThreadId): string {
    const running = this.timeline.trace.kernel.currentProcess(this.timeline.view(this.cpuOf(thread)));
    return running ? inertLine(`pid ${running.pid}, ${running.name}`).replace(/[^ -~]/gu, "?") : "no process";
  }

  /** In the protocol's thread list format. */
  describe(): string {
    const threads = this.cpus.map((cpu, index) => {
      const text = xmlText(this.activity(index + 1));
      return `<thread id="${(index + 1).toString(16)}" core="${cpu}" name="CPU ${cpu}">${text}</thread>`;
    });
    return `<?xml version="1.0"?><threads>${threads.join("")}</threads>`;
  }
}
