// Two processes add to the kernel's counter at once.
#include "program.h"

#define ADDITIONS 4000

static void add(void)
{
    for (int i = 0; i < ADDITIONS; i++)
        tally(1);
}

static void test(void)
{
    int before = tally(0);
    spawn(add);
    add();
    collect();
    int lost = before + 2 * ADDITIONS - tally(0);
    check(lost == 0, "%d additions were lost", lost);
}

int main(int argc, char *argv[])
{
    return run_test(argv[0], test);
}
