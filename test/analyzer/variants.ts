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

/** Reaping unmaps the pages below the size, and then panics over any that are left. */
export const CHECKED_TEARDOWN: NonNullable<LabVariant["edits"]> = [
  [
    "kernel/process.c",
    "        space_destroy(process->directory);",
    `    {
        space_shrink(process->directory, process->size, 0);
        for (u32 page = 0; page < 64 * PAGE_SIZE; page += PAGE_SIZE) {
            page_entry *entry = find_entry(process->directory, page);
            if (entry && (*entry & PTE_PRESENT))
                panic("a page is left");
        }
        space_destroy(process->directory);
    }`,
  ],
];

export const FORGOTTEN_PAGE: [LabVariant, string[]] = [{ base: "not-freed", edits: CHECKED_TEARDOWN }, ["shrink 8"]];

/** 62 of 64 bits are set from the start, and each sleep takes one. */
export const FULL_BITMAP: [LabVariant, string[]] = [
  {
    edits: [
      ["kernel/clock.c", "    int duration = args[0];\n", "    int duration = args[0];\ntake();\n"],
      [
        "kernel/clock.c",
        "int sys_sleep(",
        `volatile u8 bits[8] = {255, 255, 255, 255, 255, 255, 255, 63};
        __attribute__((noipa)) static void take(void) {
            for (int bit = 0; bit < 64; bit++)
                if (!(bits[bit / 8] & 1 << bit % 8)) { bits[bit / 8] |= 1 << bit % 8; return; }
            panic("take: none left");
        }
        int sys_sleep(`,
      ],
    ],
  },
  ["sleep 1", "sleep 1", "sleep 1"],
];

/** `sbrk(0x2001)` hands out a range above the size, and only its caller's faults are served there. */
export const UNINHERITED_REGION: [LabVariant, string[]] = [
  {
    base: "fixed",
    edits: [
      [
        "stages/echo/sbrk.c",
        "    u32 old_size",
        "    if (n == 0x2001) { holder = process; return 0x30000; }\n    u32 old_size",
      ],
      ["stages/echo/sbrk.c", "// Moves the end", "struct process *holder;\n// Moves the end"],
      ["stages/pipe/fault.c", "address >= process->size", "(address >= process->size && process != holder)"],
      ["stages/pipe/fault.c", '#include "kernel.h"', '#include "kernel.h"\nextern struct process *holder;'],
    ],
    programs: {
      heir: `int main(int argc, char *argv[]) {
        volatile char *range = sbrk(0x2001);
        range[0] = 1;
        if (fork() == 0) range[0x1000] = 1; else wait();
        return 0;
      }`,
    },
  },
  ["heir"],
];
