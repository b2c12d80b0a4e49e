// Checks that a new page holds nothing.
#include "program.h"

int main(int argc, char *argv[])
{
    char *page = sbrk(PAGE_SIZE);
    int set = 0;
    for (int i = 0; i < PAGE_SIZE; i++)
        if (page[i] != 0)
            set++;
    printf("zeroes: %d bytes of a new page are set\n", set);
    return 0;
}
