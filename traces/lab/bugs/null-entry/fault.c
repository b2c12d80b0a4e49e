#include "kernel.h"

// Maps a page of the heap when it is first touched.
bool serve_page_fault(struct trap_frame *frame, u32 address)
{
    struct process *process = current_process();
    if (!process || address >= process->size || (frame->error & FAULT_PROTECTION))
        return false;
    page_entry *entry = find_entry(process->directory, address);
    if (*entry & PTE_PRESENT)
        panic("serve_page_fault: page is present");

    void *memory = frame_alloc();
    if (!memory)
        return false;
    memset(memory, 0, PAGE_SIZE);
    if (!map_page(process->directory, PAGE_FLOOR(address), memory, PTE_WRITABLE | PTE_USER)) {
        frame_free(memory);
        return false;
    }
    return true;
}
