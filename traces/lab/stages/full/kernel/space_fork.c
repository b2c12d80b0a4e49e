// A child's memory. The program and its stack are copied at once, and the heap when it is written.
#include "kernel.h"

static bool share_pages(page_entry *source, page_entry *target, u32 start, u32 end)
{
    for (u32 page = start; page < end; page += PAGE_SIZE) {
        page_entry *entry = find_entry(source, page);
        if (!entry || !(*entry & PTE_PRESENT))
            continue;
        *entry = (*entry & ~PTE_WRITABLE) | PTE_COPY_ON_WRITE;
        void *frame = frame_share(FRAME_OF(*entry));
        if (!map_page(target, page, frame, *entry & (PTE_USER | PTE_COPY_ON_WRITE))) {
            frame_free(frame);
            return false;
        }
    }
    return true;
}

page_entry *space_fork(struct process *parent)
{
    if (frame_is_shared(parent->directory)) {
        spin_lock(&paging_lock);
        page_entry *copy = copyvm(parent->directory, parent->size);
        spin_unlock(&paging_lock);
        return copy;
    }

    page_entry *directory = copyvm(parent->directory, parent->heap_start);
    if (!directory)
        return NULL;
    bool complete = share_pages(parent->directory, directory, parent->heap_start, parent->size);
    load_directory(parent->directory);
    if (complete)
        return directory;
    space_destroy(directory);
    return NULL;
}
