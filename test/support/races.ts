/** Variants of the lab kernel with a race that plain runs seldom or never show. */
import type { LabVariant } from "./lab.js";

function tallyBy(instruction: string): LabVariant {
  const addition = `asm volatile("${instruction} %1, %0" : "+m"(total) : "r"(args[0]) : "memory");`;
  return { base: "lost-update", edits: [["bugs/lost-update/tally.c", "total += args[0];", addition]] };
}

/** The counter is raised in one instruction, which only a split can make go wrong. */
export const ONE_INSTRUCTION = tallyBy("addl");
export const LOCKED_INSTRUCTION = tallyBy("lock addl");

const THREADS = `
static volatile int counter, lock;
static char how;

static void add(void *unused)
{
    for (int i = 0; i < 2000; i++) {
        if (how == 'x')
            while (__atomic_exchange_n(&lock, 1, __ATOMIC_ACQUIRE))
                sleep(1);
        counter = counter + 1;
        if (how == 'x')
            __atomic_store_n(&lock, 0, __ATOMIC_RELEASE);
    }
}

static void test(void)
{
    char *stacks = sbrk(2 * PAGE_SIZE);
    for (int i = 1; i <= 2; i++) {
        clone(add, 0, stacks + i * PAGE_SIZE);
        if (how == 'j')
            join();
    }
    while (join() > 0)
        continue;
    check(counter == 4000, "counted %d", counter);
}

int main(int argc, char *argv[])
{
    how = argv[1][0];
    return run_test(argv[0], test);
}`;

/** In `counttest`, two threads count: with `none` as they please, with `xchg` under a lock, and with `join` one after the other. */
export const COUNTING_THREADS: LabVariant = { base: "full", programs: { counttest: THREADS } };
