#include "kernel.h"

// Gives a child its own copy of the first `size` bytes of its parent's memory.
page_entry *copyvm(page_entry *source, u32 size)
{
    page_entry *copy = space_create();
    if (!copy)
        return NULL;

    u32 page = 0;
    while (page < size) {
        page_entry *entry = find_entry(source, page);
        if (!entry || !(*entry & PTE_PRESENT))
            continue; // not touched yet: the child gets its own on first use

        void *frame = frame_alloc();
        if (frame) {
            memcpy(frame, FRAME_OF(*entry), PAGE_SIZE);
            if (map_page(copy, page, frame, *entry & PTE_PERMISSIONS)) {
                page += PAGE_SIZE;
                continue;
            }
            frame_free(frame);
        }
        space_destroy(copy);
        return NULL;
    }
    return copy;
}
