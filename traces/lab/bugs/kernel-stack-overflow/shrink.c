#include "kernel.h"

// Frees the highest page first.
void space_shrink(page_entry *directory, u32 old_size, u32 new_size)
{
    u32 page = PAGE_CEILING(new_size);
    if (page >= old_size)
        return;
    space_shrink(directory, old_size, page + PAGE_SIZE);

    page_entry *entry = find_entry(directory, page);
    if (entry && (*entry & PTE_PRESENT)) {
        void *frame = FRAME_OF(*entry);
        *entry = 0;
        frame_free(frame);
    }
}
