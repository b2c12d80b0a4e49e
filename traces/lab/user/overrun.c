// Fills a table with squares.
#include "program.h"

#define ENTRIES 1024

int main(int argc, char *argv[])
{
    int *squares = sbrk(ENTRIES * sizeof *squares);
    for (int i = 0; i <= ENTRIES; i++)
        squares[i] = i * i;
    printf("overrun: done\n");
    return 0;
}
