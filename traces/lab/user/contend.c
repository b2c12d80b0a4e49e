// contend N: two processes each take and return a few pages, N times.
#include "program.h"

#define PAGES 3

int main(int argc, char *argv[])
{
    int rounds = number_argument(argv, 1000);
    int child = fork();
    if (child < 0)
        fail("contend: cannot fork\n");

    for (int round = 0; round < rounds; round++) {
        char *memory = sbrk(PAGES * PAGE_SIZE);
        for (int i = 0; i < PAGES; i++)
            memory[i * PAGE_SIZE] = 1;
        sbrk(-PAGES * PAGE_SIZE);
    }
    if (child > 0 && wait() == child)
        printf("contend: done\n");
    return 0;
}
