// Two processes write to two files and exchange them, each naming its own first.
#include "program.h"

#define ROUNDS 6

static int left, right;

static void churn(int own, int other)
{
    for (int round = 0; round < ROUNDS; round++)
        check(write(own, "\1", 1) == 1 && exchange(own, other) == 0, "round %d was refused", round);
}

static void from_the_right(void)
{
    churn(right, left);
}

static void test(void)
{
    left = create("left");
    right = create("right");
    check(truncate(left) == 0 && truncate(right) == 0, "cannot create the files");
    spawn(from_the_right);
    churn(left, right);
    collect();
    int written = checksum(left) + checksum(right);
    check(written == 2 * ROUNDS, "the files hold %d bytes", written);
}

int main(int argc, char *argv[])
{
    return run_test(argv[0], test);
}
