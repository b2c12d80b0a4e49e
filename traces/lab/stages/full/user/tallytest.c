// Two processes add to the kernel's counter at once, N times each.
#include "program.h"

static int additions;

static void add(void)
{
    for (int i = 0; i < additions; i++)
        tally(1);
}

static void test(void)
{
    int before = tally(0);
    spawn(add);
    add();
    collect();
    int lost = before + 2 * additions - tally(0);
    check(lost == 0, "%d additions were lost", lost);
}

int main(int argc, char *argv[])
{
    additions = number_argument(argv, 300);
    return run_test(argv[0], test);
}
