// shrink N takes N pages, uses them and gives them back.
#include "program.h"

int main(int argc, char *argv[])
{
    int pages = number_argument(argv, 8);
    char *memory = sbrk(pages * PAGE_SIZE);
    if (memory == SBRK_FAILED)
        fail("shrink: out of memory\n");
    for (int i = 0; i < pages; i++)
        memory[i * PAGE_SIZE] = 1;
    sbrk(-pages * PAGE_SIZE);
    printf("shrink: gave back %d pages\n", pages);
    return 0;
}
