// Asks for more memory than the machine has, and uses all of it.
#include "program.h"

#define APPETITE (32 * 1024 * 1024)

int main(int argc, char *argv[])
{
    char *memory = sbrk(APPETITE);
    if (memory == SBRK_FAILED)
        fail("hog: refused\n");
    printf("hog: granted\n");
    for (int offset = 0; offset < APPETITE; offset += PAGE_SIZE)
        memory[offset] = 1;
    printf("hog: satisfied\n");
    return 0;
}
