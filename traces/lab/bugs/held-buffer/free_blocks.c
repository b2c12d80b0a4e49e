#include "kernel.h"

int sys_free_blocks(const int args[3])
{
    int count = 0;
    struct buffer *bitmap = buffer_take(BITMAP);
    for (u32 block = 0; block < BLOCK_COUNT; block++)
        if (!(bitmap->words[block / 32] & 1u << block % 32))
            count++;
    return count;
}
