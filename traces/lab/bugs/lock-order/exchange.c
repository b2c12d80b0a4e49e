#include "kernel.h"

static void swap(u32 *left, u32 *right)
{
    u32 kept = *left;
    *left = *right;
    *right = kept;
}

// Gives each of two files the other's contents.
int sys_exchange(const int args[3])
{
    struct node *first = node_at(args[0]), *second = node_at(args[1]);
    if (!first || !second || first == second)
        return -1;

    sleep_lock(&first->lock);
    sleep_lock(&second->lock);
    bool writable = is_writable(first) && is_writable(second);
    if (writable) {
        journal_begin();
        swap(&first->entry.first_sector, &second->entry.first_sector);
        swap(&first->entry.size, &second->entry.size);
        node_store(first);
        node_store(second);
        journal_commit();
    }
    sleep_unlock(&second->lock);
    sleep_unlock(&first->lock);
    return writable ? 0 : -1;
}
