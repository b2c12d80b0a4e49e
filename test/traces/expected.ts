// How each lab scenario ends. The consoles are QEMU's; the kinds and faulty lines follow from the planted mistakes.
import { type LabArchitecture, listScenarios } from "../../recorder/kernel/scenarios.js";

/** A source line, by its file under traces/lab and a piece of text that occurs there once. */
export interface SourceLine {
  file: string;
  text: string;
  /** The function, or the table, that it lies in. */
  function?: string;
}

export interface Expected {
  outcome: "ok" | "killed" | "panic" | "triple-fault" | "hang";
  /** Matches the whole console. */
  console: RegExp;
  /** The kind of the first finding. A correct run has none, nor has a mistake that the analyser is not held to. */
  kind?: string;
  /** The line to change or, where a line is missing, the one beside the gap. */
  faulty?: SourceLine;
  address?: number;
  /** The run ends this way only under some interleavings of its CPUs. */
  racy?: true;
}

/** The console of a whole session. In `text`, HEX stands for a hexadecimal number and CPU for a CPU's id. */
function session(text: string): RegExp {
  const literal = `init: starting sh\n${text}`.replace(/[$.|()]/g, "\\$&");
  const pattern = literal.replace("CALLERS", "( HEX)+").replaceAll("HEX", "[0-9a-f]+").replaceAll("CPU", "[0-7]");
  return new RegExp(`^${pattern}$`);
}

function panic(reason: string): string {
  return `cpuCPU: panic: ${reason}\nCALLERS\n`;
}

function killed(program: string, trap: string, address: string, pid = "3"): string {
  return `pid ${pid} ${program}: ${trap} on cpu CPU eip 0xHEX addr ${address}--kill proc\n`;
}

function failed(program: string, complaint: string): string {
  return `${program}: FAILED: ${complaint}\n`;
}

const CHILD_KILLED = failed("cowtest", "a child ended with status -1");

const LINES_WITH_THE = `This is the lab kernel, a small system to try Faultline on.
Type ls to see the programs. Join them with |, or end a line with &.
A program asks for memory with sbrk. An eager kernel maps the pages
at once. A lazy one only notes the new size, and maps each page when
it is first touched. That saves memory, but from then on every part
of the kernel must expect a page that is promised and still absent.
  shrink N   takes N pages and gives them back
  hog        uses more memory than there is
`;

const FULL_TESTS = ["file", "lock", "tally", "cow", "fork", "thread", "signal", "priority", "inspect"].map(
  (feature) => `${feature}test`,
);

const PROMISE = { file: "stages/echo/sbrk.c", text: "process->size += n;" };

/** What `crunch 1` prints, from the same source compiled for the host. */
export const CRUNCH_ONE_ROUND = "crunch: checksum c19c3e3f\n";

export const EXPECTED: Record<string, Expected> = {
  eager: { outcome: "ok", console: /^init: starting sh\n\$ ls\n\. +\d+\nREADME +\d+\ncat +\d+\n(\w+ +\d+\n)+\$ $/ },
  echo: {
    outcome: "killed",
    console: session(`$ echo hello\n${killed("sh", "trap 14 err 6", "0x4004")}$ `),
    kind: "unmapped-access",
    faulty: PROMISE,
    address: 0x4004,
  },
  read: {
    outcome: "panic",
    console: session(`$ cat README\nunexpected trap 14 from cpu CPU eip HEX (cr2=0x3000)\n${panic("trap")}`),
    kind: "unmapped-access",
    faulty: PROMISE,
    address: 0x3000,
  },
  pipe: {
    outcome: "panic",
    console: session(`$ cat README | grep the\n${panic("copyvm: page not present")}`),
    kind: "unmapped-access",
    faulty: PROMISE,
    address: 0x5000,
  },
  fixed: { outcome: "ok", console: session(`$ cat README | grep the\n${LINES_WITH_THE}$ `) },
  "bad-mapping": {
    outcome: "killed",
    console: session(`$ echo hello\n${killed("sh", "trap 14 err 7", "0x4004")}$ `),
    kind: "bad-mapping",
    faulty: { file: "bugs/bad-mapping/fault.c", text: "memory, PTE_WRITABLE)" },
  },
  "wrong-page": {
    outcome: "panic",
    console: session(`$ echo hello\n${panic("map_page: page is already mapped")}`),
    kind: "bad-mapping",
    faulty: { file: "bugs/wrong-page/fault.c", text: "PAGE_CEILING(address)" },
  },
  "dirty-page": {
    outcome: "ok",
    console: session("$ zeroes\nzeroes: 4096 bytes of a new page are set\n$ "),
    kind: "dirty-page",
    faulty: { file: "bugs/dirty-page/fault.c", text: "map_page(" },
  },
  "stale-tlb": {
    outcome: "ok",
    console: session("$ regrow\nregrow: the new page holds 0x6b6b6b6b\n$ "),
    kind: "stale-tlb",
    faulty: { file: "bugs/stale-tlb/sbrk.c", text: "space_shrink(" },
  },
  "not-freed": {
    outcome: "ok",
    console: session("$ shrink 8\nshrink: gave back 8 pages\n$ "),
    kind: "not-freed",
    faulty: { file: "bugs/not-freed/sbrk.c", text: "process->size += n;" },
  },
  "exit-leak": {
    outcome: "ok",
    console: session("$ echo hello\nhello\n$ "),
    kind: "not-freed",
    faulty: { file: "bugs/exit-leak/destroy.c", text: "table[i] & PTE_USER" },
  },
  "out-of-memory": {
    outcome: "panic",
    console: session(
      `$ hog\nhog: granted\n${killed("hog", "trap 14 err 5", "0x1000")}${panic("frame_free: not a frame")}`,
    ),
    kind: "out-of-memory",
    faulty: { file: "bugs/out-of-memory/fault.c", text: "frame_alloc()" },
  },
  overcommit: {
    outcome: "killed",
    console: session(`$ hog\nhog: granted\n${killed("hog", "trap 14 err 6", "0xHEX")}$ `),
    kind: "out-of-memory",
    faulty: PROMISE,
  },
  "use-after-free": {
    outcome: "panic",
    console: session(`$ regrow\nregrow: the new page holds 0x6b6b6b6b\n${panic("frame_free: frame is already free")}`),
    kind: "use-after-free",
    faulty: { file: "bugs/use-after-free/shrink.c", text: "frame_free(" },
  },
  "stack-overflow": {
    outcome: "killed",
    console: session(`$ recurse 1000\n${killed("recurse", "trap 14 err 7", "0x1ffc")}$ `),
    kind: "stack-overflow",
    faulty: { file: "user/recurse.c", text: "sum_to(n - 1)" },
  },
  "kernel-stack-overflow": {
    outcome: "panic",
    console: session(`$ shrink 150\nshrink: gave back 150 pages\n${panic("reschedule: kernel stack overflow")}`),
    kind: "stack-overflow",
    faulty: { file: "bugs/kernel-stack-overflow/shrink.c", text: "page + PAGE_SIZE" },
  },
  "user-fault": {
    outcome: "killed",
    console: session(`$ overrun\n${killed("overrun", "trap 14 err 6", "0x4000")}$ `),
    kind: "user-fault",
    faulty: { file: "user/overrun.c", text: "squares[i] =" },
    address: 0x4000,
  },
  "divide-error": {
    outcome: "killed",
    console: session(`$ divide 0\n${killed("divide", "trap 0 err 0", "0xHEX")}$ `),
    kind: "user-fault",
    faulty: { file: "user/divide.c", text: "100 / shares" },
  },
  deadlock: {
    outcome: "hang",
    // The next tick stops the machine, and may come at any point after the first command.
    console: /^init: starting sh\n\$ sleep 0\n(\$ [sleep 1]*\n?)?$/,
    kind: "deadlock",
    faulty: { file: "bugs/deadlock/clock.c", text: "spin_lock(&clock_lock);\n    if (duration" },
  },
  "lost-wakeup": {
    outcome: "hang",
    console: session("$ sleep 10 | cat\n"),
    kind: "deadlock",
    faulty: { file: "bugs/lost-wakeup/pipe_close.c", text: "writer_open = false" },
  },
  "fault-loop": {
    outcome: "hang",
    console: session("$ recurse 1000\n"),
    kind: "deadlock",
    faulty: { file: "bugs/fault-loop/fault.c", text: "if (entry && (*entry & PTE_PRESENT))" },
  },
  "wrong-break": {
    outcome: "killed",
    console: session(`$ echo hello\n${killed("sh", "trap 14 err 6", "0xc004")}$ `),
    kind: "unmapped-access",
    faulty: { file: "bugs/wrong-break/sbrk.c", text: "return process->size;" },
    address: 0xc004,
  },
  "null-entry": {
    outcome: "panic",
    console: session(`$ shrink 1100\n${panic("serve_page_fault: page is present")}`),
    kind: "unmapped-access",
    faulty: { file: "bugs/null-entry/fault.c", text: "if (*entry & PTE_PRESENT)" },
    address: 0x400000,
  },
  "failed-call": {
    outcome: "ok",
    console: session("$ cat README\n$ "),
    kind: "unmapped-access",
    faulty: { file: "bugs/failed-call/syscall.c", text: "!(*entry & PTE_PRESENT)" },
    address: 0x3000,
  },
  "kernel-fault": {
    outcome: "panic",
    console: session(`$ echo hello\nunexpected trap 14 from cpu CPU eip HEX (cr2=0xHEX)\n${panic("trap")}`),
    kind: "unmapped-access",
    faulty: { file: "bugs/kernel-fault/fault.c", text: "PHYSICAL(memory)" },
  },
  "endless-loop": {
    outcome: "hang",
    console: session("$ cat README | grep the\n"),
    kind: "deadlock",
    faulty: { file: "bugs/endless-loop/copyvm.c", text: "while (page < size)" },
  },
  relock: {
    outcome: "panic",
    console: session(`$ sleep 1\n${panic("spin_lock: already the holder")}`),
    kind: "deadlock",
    faulty: { file: "bugs/relock/clock.c", text: "now() + duration" },
  },
  "held-lock": {
    outcome: "panic",
    console: session(`$ sleep 5\n${panic("reschedule: another lock is held")}`),
    kind: "deadlock",
    faulty: { file: "bugs/held-lock/clock.c", text: "spin_lock(&clock_lock);\n    u32 deadline" },
  },
  "bad-image": {
    outcome: "triple-fault",
    console: /^$/,
    kind: "bad-image",
    faulty: { file: "bugs/bad-image/kernel.ld", text: "LOADADDR(.rodata)" },
  },
  "triple-fault": {
    outcome: "triple-fault",
    console: /^$/,
    kind: "bad-image",
    faulty: { file: "bugs/triple-fault/activate.c", text: "PHYSICAL(stack_top)" },
  },
  unexplained: {
    outcome: "panic",
    console: session(`$ churn 1\n${panic("file_release: file is not open")}`),
    kind: "use-after-free",
    faulty: { file: "bugs/unexplained/dup.c", text: "files[target] = file;" },
  },
  race: {
    outcome: "panic",
    console: session(`$ contend 1000\n${panic("frame_alloc: frame is already in use")}`),
    kind: "use-after-free",
    faulty: { file: "bugs/race/frames.c", text: "free_frames[free_count++]" },
    racy: true,
  },
  full: { outcome: "ok", console: session(`${FULL_TESTS.map((name) => `$ ${name}\n${name}: ok\n`).join("")}$ `) },
  "held-buffer": {
    outcome: "hang",
    console: session(`$ df\ndf: 256 blocks are free\n$ df\n`),
    kind: "deadlock",
    faulty: { file: "bugs/held-buffer/free_blocks.c", function: "sys_free_blocks", text: "buffer_take(BITMAP)" },
  },
  "buffer-leak": {
    outcome: "panic",
    console: session(`$ filetest\n${panic("buffer_for: every buffer is in use")}`),
    kind: "leak",
    faulty: { file: "bugs/buffer-leak/checksum.c", function: "sys_checksum", text: "buffer_take(" },
  },
  "stray-unlock": {
    outcome: "panic",
    console: session(`$ forktest\n${panic("spin_unlock: not the holder")}`),
    kind: "lock-misuse",
    faulty: { file: "bugs/stray-unlock/fork.c", function: "sys_fork", text: "spin_unlock(" },
  },
  "lock-order": {
    outcome: "hang",
    console: session(`$ locktest\n`),
    kind: "deadlock",
    faulty: { file: "bugs/lock-order/exchange.c", function: "sys_exchange", text: "sleep_lock(&second->lock)" },
  },
  "passed-over": {
    outcome: "hang",
    console: session(`$ prioritytest\n`),
    kind: "starvation",
    faulty: { file: "bugs/passed-over/priority.c", function: "pick_next", text: "candidate->priority > best_priority" },
  },
  "open-pipe": {
    outcome: "hang",
    console: session(`$ unclosed\n`),
    kind: "deadlock",
    faulty: { file: "stages/full/user/unclosed.c", function: "main", text: "pipe(ends)" },
  },
  "kept-count": {
    outcome: "killed",
    console: session(`$ cowtest\n${killed("cowtest", "trap 14 err 7", "0xHEX", "HEX")}${CHILD_KILLED}$ `),
    faulty: { file: "bugs/kept-count/private.c", function: "make_private", text: "*entry = ENTRY_FOR(copy) | flags;" },
  },
  "no-copy": {
    outcome: "killed",
    console: session(
      `$ cowtest\na write to a shared page\n${killed("cowtest", "trap 14 err 7", "0xHEX", "4")}${CHILD_KILLED}$ `,
    ),
    faulty: { file: "bugs/no-copy/private.c", function: "make_private", text: "return false;" },
  },
  "lost-register": {
    outcome: "ok",
    console: session(`$ signaltest\n${failed("signaltest", "wait returned 0, not 4")}$ `),
    faulty: { file: "bugs/lost-register/signal_return.c", function: "sys_signal_return", text: "return 0;" },
  },
  "wrong-handler": {
    outcome: "ok",
    console: session(`$ forktest\n${failed("forktest", "child HEX takes its pid for 0")}$ `),
    faulty: { file: "bugs/wrong-handler/table.c", function: "syscall_table", text: "[CALL_GETPID]" },
  },
  "wrong-argument": {
    outcome: "ok",
    console: session(`$ inspecttest\n${failed("inspecttest", "the report gives priority -1")}$ `),
    faulty: {
      file: "bugs/wrong-argument/inspect.c",
      function: "sys_inspect",
      text: "(struct process_report *)args[0]",
    },
  },
  "swapped-arguments": {
    outcome: "panic",
    console: session(`$ echo hello\n${panic("map_page: page is already mapped")}`),
    kind: "bad-call",
    faulty: { file: "bugs/swapped-arguments/zeroes.c", function: "map_zeroes", text: "map_page(" },
  },
  "lost-update": {
    outcome: "ok",
    console: session(`$ tallytest 30000\n${failed("tallytest", "HEX additions were lost")}$ `),
    faulty: { file: "bugs/lost-update/tally.c", function: "sys_tally", text: "total += args[0];" },
    racy: true,
  },
};

const LOAD_FAULT = 13;
const STORE_FAULT = 15;

function storeKilled(program: string, address: string, pid = "3"): string {
  return `pid ${pid} ${program}: scause ${STORE_FAULT} on cpu CPU sepc 0xHEX stval ${address}--kill proc\n`;
}

function nullInKernel(cause: number): string {
  return `unexpected scause ${cause} on cpu CPU sepc 0xHEX stval 0x0\n${panic("trap")}`;
}

/** malloc's first store lies a pointer into its arena. The kernel's table has no page 0, and no page of a program's. */
const DIFFERENT_ON_RISCV: Record<string, Partial<Expected>> = {
  echo: { console: session(`$ echo hello\n${storeKilled("sh", "0x4008")}$ `), address: 0x4008 },
  read: { outcome: "ok", console: session("$ cat README\n$ ") },
  "bad-mapping": { console: session(`$ echo hello\n${storeKilled("sh", "0x4008")}$ `) },
  "out-of-memory": { console: session(`$ hog\nhog: granted\n${nullInKernel(STORE_FAULT)}`) },
  overcommit: { console: session(`$ hog\nhog: granted\n${storeKilled("hog", "0xHEX")}$ `) },
  "stack-overflow": { console: session(`$ recurse 1000\n${storeKilled("recurse", "0x1ffc")}$ `) },
  "user-fault": { console: session(`$ overrun\n${storeKilled("overrun", "0x4000")}$ `) },
  "wrong-break": { console: session(`$ echo hello\n${storeKilled("sh", "0xc008")}$ `), address: 0xc008 },
  "null-entry": { console: session(`$ shrink 1100\n${nullInKernel(LOAD_FAULT)}`), address: 0x200000 },
  "kept-count": { console: session(`$ cowtest\n${storeKilled("cowtest", "0xHEX", "HEX")}${CHILD_KILLED}$ `) },
  "no-copy": {
    console: session(`$ cowtest\na write to a shared page\n${storeKilled("cowtest", "0xHEX", "4")}${CHILD_KILLED}$ `),
  },
};

export const EXPECTED_ON: Record<LabArchitecture, Record<string, Expected>> = {
  x86: EXPECTED,
  riscv: Object.fromEntries(
    listScenarios("riscv").map(({ name }) => [name, { ...EXPECTED[name], ...DIFFERENT_ON_RISCV[name] }]),
  ),
};
