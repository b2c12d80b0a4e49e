/** What a recording loses for each name of a profile that the kernel does not have, and how to give the right one. */
import type { KernelProfile, ProcessField } from "./profiles.js";

export type ProfileKey =
  | Exclude<
      keyof KernelProfile,
      "name" | "fields" | "syscallPrefix" | "syscallArguments" | "readyStates" | "sleepingStates"
    >
  | `fields.${ProcessField}`;

const EVERYTHING = "there are no processes, names of calls or checks for silent mistakes";

/** What the name stands for, and what is lost without it. */
const GAPS: Record<ProfileKey, [what: string, loss: string]> = {
  cpus: ["array of CPU records", EVERYTHING],
  currentProcess: ["pointer to the running process in a CPU's record", EVERYTHING],
  "fields.pid": ["process id in a process's record", EVERYTHING],
  processes: ["array of process records", "sleepers, background jobs and leaks are not examined"],
  "fields.parent": ["parent in a process's record", "parents are not known, and no kill counts as meant"],
  "fields.name": ["name in a process's record", "programs are known by their code alone"],
  "fields.size": ["size in a process's record", "an absent page cannot be traced to the line that promised it"],
  "fields.directory": [
    "page table in a process's record",
    "leaks, and walks of another process's pages, are not found",
  ],
  "fields.kernelStack": ["kernel stack in a process's record", "overflows of it are not found"],
  "fields.state": ["state in a process's record", "a process that has ended is not told from one that lives"],
  "fields.channel": ["wait channel in a process's record", "a hang cannot be traced to what a process sleeps on"],
  endedStates: ["state of an ended process", "one that nobody has collected yet counts as living"],
  syscallTable: ["table of system calls", "calls are named only after the programs' stubs"],
  execCall: ["system call that starts a program", "a command that names no program gets no warning"],
  freeFrames: [
    "list of free frames",
    "the checks for leaks and use after free run only if it is found by its behaviour",
  ],
};

/** What a profile says for a key, and a file that says something else. */
function namingOf(key: ProfileKey, profile: KernelProfile): [given: unknown, example: object] {
  const [group, field] = key.split(".") as [keyof KernelProfile, ProcessField?];
  if (field) return [profile.fields[field], { fields: { [field]: "NAME" } }];
  if (group === "freeFrames") return [Object.values(profile.freeFrames), { freeFrames: { list: "NAME" } }];
  return [profile[group], { [group]: group === "endedStates" ? ["NAME"] : "NAME" }];
}

export function describeGap(key: ProfileKey, profile: KernelProfile): string {
  const [what, loss] = GAPS[key];
  const [given, example] = namingOf(key, profile);
  return `the kernel has no ${what} called "${[given].flat().join('", "')}", so ${loss}. Name it with --profile FILE, where FILE holds ${JSON.stringify(example)}`;
}
