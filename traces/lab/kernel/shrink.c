#include "kernel.h"

void space_shrink(page_entry *directory, u32 old_size, u32 new_size)
{
    for (u32 page = PAGE_CEILING(new_size); page < old_size; page += PAGE_SIZE) {
        page_entry *entry = find_entry(directory, page);
        if (entry && (*entry & PTE_PRESENT)) {
            void *frame = FRAME_OF(*entry);
            *entry = 0;
            frame_free(frame);
        }
    }
}
