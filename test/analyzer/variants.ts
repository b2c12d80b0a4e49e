/** Changed lab kernels, each with its commands, that more than one test needs. */
import type { LabVariant } from "../support/lab.js";

export const UNCHECKED_LENGTH: [LabVariant, string[]] = [
  {
    edits: [["kernel/syscall.c", "length <= size - (u32)start", "(u32)start + length <= size"]],
    programs: { greedy: 'int main(int argc, char *argv[]) { return read(open("README"), (char *)sbrk(0) - 1, -1); }' },
  },
  ["greedy"],
];
