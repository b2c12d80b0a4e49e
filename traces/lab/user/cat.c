#include "program.h"

#define BUFFER_SIZE 512

static void copy_out(int descriptor, char *buffer)
{
    int count;
    do
        count = read(descriptor, buffer, BUFFER_SIZE);
    while (count > 0 && write(STDOUT, buffer, count) == count);
}

int main(int argc, char *argv[])
{
    char *buffer = sbrk(BUFFER_SIZE);
    if (buffer == SBRK_FAILED)
        fail("cat: out of memory\n");
    if (argc == 1)
        copy_out(STDIN, buffer);
    for (char **name = argv + 1; *name; name++) {
        int descriptor = open(*name);
        if (descriptor < 0)
            fail("cat: no file named %s\n", *name);
        copy_out(descriptor, buffer);
        close(descriptor);
    }
    return 0;
}
