// Threads meet on pages that nobody has touched, and on one that a fork has left write-protected.
#include "program.h"

#define THREADS 3
#define PAGES 16

static int (*pages)[PAGE_SIZE / sizeof(int)];

static void add_to_each_page(void *amount)
{
    for (int page = 0; page < PAGES; page++)
        __atomic_fetch_add(&pages[page][0], (int)amount, __ATOMIC_RELAXED);
}

static void spoil(void)
{
    add_to_each_page((void *)100);
}

static void test(void)
{
    pages = sbrk(PAGES * PAGE_SIZE);
    char *stacks = sbrk(THREADS * PAGE_SIZE);
    pages[0][0] = 0;
    spawn(spoil);
    for (int i = 1; i <= THREADS; i++)
        check(clone(add_to_each_page, (void *)i, stacks + i * PAGE_SIZE) > 0, "cannot start thread %d", i);
    check(sbrk(-PAGE_SIZE) == SBRK_FAILED, "memory shrank under the threads");
    for (int i = 1; i <= THREADS; i++)
        check(join() > 0, "a thread is missing");
    check(join() < 0, "join took a process for a thread");
    collect();
    for (int page = 0; page < PAGES; page++)
        check(pages[page][0] == THREADS * (THREADS + 1) / 2, "page %d holds %d", page, pages[page][0]);
    check(sbrk(-PAGE_SIZE) != SBRK_FAILED, "the memory is still shared");
}

int main(int argc, char *argv[])
{
    return run_test(argv[0], test);
}
