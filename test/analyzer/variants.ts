/** Changed lab kernels, each with its commands, that more than one test needs. */
import type { LabVariant } from "../support/lab.js";

export const UNCHECKED_LENGTH: [LabVariant, string[]] = [
  {
    edits: [["kernel/syscall.c", "length <= size - (u32)start", "(u32)start + length <= size"]],
    programs: { greedy: 'int main(int argc, char *argv[]) { return read(open("README"), (char *)sbrk(0) - 1, -1); }' },
  },
  ["greedy"],
];

export const SHORT_FORK: [LabVariant, string[]] = [
  { edits: [["kernel/copyvm.c", "page < size;", "page + (current_process()->pid > 1 ? PAGE_SIZE : 0) < size;"]] },
  ["ls"],
];

export const STACK_BEYOND_THE_END: [LabVariant, string[]] = [
  {
    edits: [
      ["kernel/exec.c", ".esp = stack,", '.esp = starts_with(file->name, "ls") ? stack + 2 * PAGE_SIZE : stack,'],
    ],
  },
  ["ls"],
];

export const BARE_PANIC: [LabVariant, string[]] = [
  {
    edits: [
      [
        "kernel/clock.c",
        "    int duration = args[0];\n",
        '    int duration = args[0];\nstatic volatile int sleeps;\nsleeps++;\nif (sleeps > 1)\npanic("too many");\n',
      ],
    ],
  },
  ["sleep 1", "sleep 1"],
];
