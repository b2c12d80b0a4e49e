#include "kernel.h"

// The last owner of a frame keeps it, and any other gets a copy.
bool make_private(page_entry *entry)
{
    void *frame = FRAME_OF(*entry);
    u32 flags = (*entry & PTE_USER) | PTE_WRITABLE | PTE_PRESENT;
    if (frame_is_shared(frame)) {
        void *copy = frame_alloc();
        if (!copy)
            return false;
        memcpy(copy, frame, PAGE_SIZE);
        *entry = ENTRY_FOR(copy) | flags;
        frame_free(frame);
    } else {
        *entry = ENTRY_FOR(frame) | flags;
    }
    load_directory(current_process()->directory);
    return true;
}
