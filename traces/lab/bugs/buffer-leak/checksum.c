#include "kernel.h"

// The sum of a file's bytes.
int sys_checksum(const int args[3])
{
    struct node *node = node_at(args[0]);
    if (!node)
        return -1;

    int sum = 0;
    sleep_lock(&node->lock);
    for (u32 offset = 0; offset < node->entry.size; offset += SECTOR_SIZE) {
        u32 length = MIN(SECTOR_SIZE, node->entry.size - offset);
        struct buffer *buffer = buffer_take(sector_at(node, offset));
        for (u32 i = 0; i < length; i++)
            sum += buffer->bytes[i];
    }
    sleep_unlock(&node->lock);
    return sum;
}
