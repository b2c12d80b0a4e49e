#include "kernel.h"

struct spinlock paging_lock = {.name = "paging"};

bool serve_page_fault(struct trap_frame *frame, u32 address)
{
    struct process *process = current_process();
    if (!process || address >= process->size)
        return false;

    spin_lock(&paging_lock);
    page_entry *entry = find_entry(process->directory, address);
    bool served;
    if (!entry || !(*entry & PTE_PRESENT))
        served = map_zeroes(process->directory, PAGE_FLOOR(address));
    else if (!(frame->error & FAULT_PROTECTION))
        served = true; // another thread has just mapped it
    else
        served = (frame->error & FAULT_WRITE) && (*entry & PTE_COPY_ON_WRITE) && make_private(entry);
    spin_unlock(&paging_lock);
    return served;
}
