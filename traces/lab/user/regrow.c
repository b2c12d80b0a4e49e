// Gives a page back and asks for it again. The new one should be empty.
#include "program.h"

int main(int argc, char *argv[])
{
    u32 *word = sbrk(PAGE_SIZE);
    *word = 0x1234;
    sbrk(-PAGE_SIZE);

    word = sbrk(PAGE_SIZE);
    u32 found = *word;
    printf("regrow: the new page holds 0x%x\n", found);
    return 0;
}
