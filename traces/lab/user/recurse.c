// recurse N adds up the numbers to N, one call for each.
#include "program.h"

static int sum_to(int n)
{
    if (n == 0)
        return 0;
    return n + sum_to(n - 1);
}

int main(int argc, char *argv[])
{
    printf("recurse: %d\n", sum_to(number_argument(argv, 10)));
    return 0;
}
