// Counts the bytes that a child sends through a pipe.
#include "program.h"

int main(int argc, char *argv[])
{
    int ends[2], count = 0;
    pipe(ends);
    if (fork() == 0) {
        write(ends[1], "hello", 5);
        exit();
    }
    for (char byte; read(ends[0], &byte, 1) == 1;)
        count++;
    wait();
    printf("unclosed: %d bytes\n", count);
    return 0;
}
