#include "kernel.h"

// Maps a page of the heap when it is first touched.
bool map_zeroes(page_entry *directory, u32 page)
{
    void *frame = frame_alloc();
    if (!frame)
        return false;
    memset(frame, 0, PAGE_SIZE);
    if (map_page(directory, PTE_WRITABLE | PTE_USER, frame, page))
        return true;
    frame_free(frame);
    return false;
}
