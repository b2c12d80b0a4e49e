// divide N shares 100 among N.
#include "program.h"

int main(int argc, char *argv[])
{
    int shares = number_argument(argv, 1);
    int each = 100 / shares;
    printf("divide: %d each\n", each);
    return 0;
}
