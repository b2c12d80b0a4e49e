#include "kernel.h"

bool space_grow(page_entry *directory, u32 old_size, u32 new_size)
{
    for (u32 page = PAGE_CEILING(old_size); page < new_size; page += PAGE_SIZE) {
        void *frame = frame_alloc();
        if (frame) {
            memset(frame, 0, PAGE_SIZE);
            if (map_page(directory, page, frame, PTE_WRITABLE | PTE_USER))
                continue;
            frame_free(frame);
        }
        space_shrink(directory, page, old_size);
        return false;
    }
    return true;
}
