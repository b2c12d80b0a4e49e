/** Kernel profiles: where a family of kernels keeps things, by the names in its source. DWARF supplies the offsets. */

export const PROCESS_FIELDS = [
  "pid",
  "parent",
  "name",
  "size",
  "directory",
  "kernelStack",
  "state",
  "channel",
] as const;
export type ProcessField = (typeof PROCESS_FIELDS)[number];

export interface KernelProfile {
  name: string;
  /** A global array with a record per CPU, in the order of their numbers, and the member that points to the running process. */
  cpus: string;
  currentProcess: string;
  /** A global array of process records, or a path to one: `table.records`. */
  processes: string;
  fields: Record<ProcessField, string>;
  /** The states of a process that has ended. A record in state 0 is vacant. */
  endedStates: readonly string[];
  /** Those of a process that waits for a CPU, and of one that waits for a wake-up. */
  readyStates: readonly string[];
  sleepingStates: readonly string[];
  /** The call that replaces a process's program. Its first argument is the new one's name. */
  execCall: string;
  /** A global array of handlers, indexed by the call's number. A handler's name, less the prefix, is the call's. */
  syscallTable: string;
  syscallPrefix: string;
  /** `stack` means above the return address of the stub that traps. */
  syscallArguments: "stack" | readonly string[];
  /**
   * Where the allocator keeps its free frames, by kernel address: the head of a list that is linked through each
   * frame's first word, or an array and the number of its elements in use.
   */
  freeFrames: { list: string } | { stack: string; count: string };
}

/** As they are on the i386. The one that fits a kernel best is used. */
export const PROFILES: readonly KernelProfile[] = [
  {
    name: "xv6",
    cpus: "cpus",
    currentProcess: "proc",
    processes: "ptable.proc",
    fields: {
      pid: "pid",
      parent: "parent",
      name: "name",
      size: "sz",
      directory: "pgdir",
      kernelStack: "kstack",
      state: "state",
      channel: "chan",
    },
    endedStates: ["ZOMBIE"],
    readyStates: ["RUNNABLE"],
    sleepingStates: ["SLEEPING"],
    execCall: "exec",
    syscallTable: "syscalls",
    syscallPrefix: "sys_",
    syscallArguments: "stack",
    freeFrames: { list: "kmem.freelist" },
  },
  {
    name: "lab",
    cpus: "cpus",
    currentProcess: "current",
    processes: "processes",
    fields: {
      pid: "pid",
      parent: "parent",
      name: "name",
      size: "size",
      directory: "directory",
      kernelStack: "kernel_stack",
      state: "state",
      channel: "wait_channel",
    },
    endedStates: ["EXITED"],
    readyStates: ["READY"],
    sleepingStates: ["BLOCKED"],
    execCall: "exec",
    syscallTable: "syscall_table",
    syscallPrefix: "sys_",
    syscallArguments: ["ebx", "ecx", "edx"],
    freeFrames: { stack: "free_frames", count: "free_count" },
  },
];

export type ProfileDifferences = Partial<Omit<KernelProfile, "fields">> & { fields?: Partial<KernelProfile["fields"]> };

const RISCV_ARGUMENTS = ["a0", "a1", "a2"];

/** By architecture and profile, what the family's port does otherwise. */
export const PORTS: Record<string, Record<string, ProfileDifferences | undefined> | undefined> = {
  riscv64: {
    xv6: { processes: "proc", fields: { directory: "pagetable" }, syscallArguments: RISCV_ARGUMENTS },
    lab: { syscallArguments: RISCV_ARGUMENTS },
  },
};
