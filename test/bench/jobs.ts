/** What the guests are given to do. */
import { join } from "node:path";
import { type Kernel, LAB } from "./kernels.js";
import type { Workload } from "./peers/workload.js";

const TIMEOUT_SECONDS = 1200;

export interface Job {
  folder: string;
  commands: string[];
  outcome: "ok" | "panic";
  /** The text that ends the work, for one that does not end at a prompt. */
  until?: string;
  /** Start from xv6.img's boot sector, and not from the kernel file. */
  fromDisk?: boolean;
  isRiscv?: boolean;
}

/** On x86 it runs into the assignment's panic, and on RISC-V to the next prompt of the stock kernel. */
export function pipeJob(kernel: Kernel): Job {
  const commands = ["cat README | grep the"];
  if (kernel.family === "riscv") return { folder: kernel.folder("eager"), commands, outcome: "ok", isRiscv: true };
  return { folder: kernel.folder("pipe"), commands, outcome: "panic", until: "page not present" };
}

export function usertestsJob(kernel: Kernel): Job {
  const isRiscv = kernel.family === "riscv";
  const commands = [isRiscv ? "usertests -q" : "usertests"];
  return { folder: kernel.folder("eager"), commands, outcome: "ok", until: "ALL TESTS PASSED", isRiscv };
}

export function crunchJob(kernel: Kernel, rounds: number): Job {
  return { folder: kernel.folder("eager"), commands: [`crunch ${rounds}`], outcome: "ok" };
}

/** Processes, pipes and memory, over and over. On xv6 a unit fills the process table and runs a pipeline. */
export function churnJob(kernel: Kernel, units: number): Job {
  const commands =
    kernel.name === LAB
      ? [`churn ${units * 200}`]
      : Array.from({ length: units }, () => ["forktest", "cat README | grep the | wc"]).flat();
  return { folder: kernel.folder("eager"), commands, outcome: "ok" };
}

/** The same images and commands, for a peer. */
export function forPeers({ folder, commands, until, fromDisk, isRiscv }: Job): Workload {
  const boot: Workload["boot"] = fromDisk
    ? { kind: "boot-sector", image: join(folder, "xv6.img") }
    : { kind: isRiscv ? "riscv" : "multiboot", kernel: join(folder, isRiscv ? "kernel/kernel" : "kernel") };
  return { boot, disk: join(folder, "fs.img"), commands, until, timeoutSeconds: TIMEOUT_SECONDS };
}
