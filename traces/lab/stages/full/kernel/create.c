// Making a file, and emptying one.
#include "kernel.h"

int sys_create(const int args[3])
{
    const char *name = (const char *)args[0];
    return owns_string(name) && fs_create(FETCH_NAME(name)) ? sys_open(args) : -1;
}

int sys_truncate(const int args[3])
{
    struct node *node = node_at(args[0]);
    if (!node)
        return -1;
    sleep_lock(&node->lock);
    bool writable = is_writable(node);
    if (writable) {
        journal_begin();
        for (u32 offset = 0; offset < node->entry.size; offset += SECTOR_SIZE)
            block_free(sector_at(node, offset));
        node->entry.size = 0;
        node_store(node);
        journal_commit();
    }
    sleep_unlock(&node->lock);
    return writable ? 0 : -1;
}
