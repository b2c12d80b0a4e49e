// churn N: N rounds of sbrk, pipe, fork and exec. It keeps the kernel busy.
#include "program.h"

#define HEAP_SIZE (4 * PAGE_SIZE)

// Runs echo, and reads its output into `buffer`. Returns the length.
static int capture_echo(char *buffer)
{
    char *command[] = {"echo", "one", "more", "round", NULL};
    int ends[2];
    int child = pipe(ends) < 0 ? -1 : fork();
    if (child == 0) {
        dup2(ends[1], STDOUT);
        exec(command[0], command);
    }
    if (child <= 0)
        fail("churn: cannot run echo\n");

    close(ends[1]);
    int length = 0;
    for (int count; (count = read(ends[0], buffer + length, HEAP_SIZE - length)) > 0;)
        length += count;
    close(ends[0]);
    wait();
    return length;
}

int main(int argc, char *argv[])
{
    int rounds = number_argument(argv, 1), total = 0;
    for (int round = 0; round < rounds; round++) {
        char *heap = sbrk(HEAP_SIZE);
        if (heap == SBRK_FAILED)
            fail("churn: out of memory\n");
        memset(heap, round, HEAP_SIZE);
        total += capture_echo(heap);
        sbrk(-HEAP_SIZE);
    }
    printf("churn: %d rounds, %d bytes\n", rounds, total);
    return 0;
}
