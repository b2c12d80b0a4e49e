// A thread is a process that shares its parent's directory.
#include "kernel.h"

static bool make_all_private(struct process *process)
{
    for (u32 page = process->heap_start; page < process->size; page += PAGE_SIZE) {
        page_entry *entry = find_entry(process->directory, page);
        if (entry && (*entry & PTE_COPY_ON_WRITE) && !make_private(entry))
            return false;
    }
    return true;
}

// The arguments are the thread's first instruction and its stack pointer.
int sys_clone(const int args[3])
{
    struct process *parent = current_process();
    if (!frame_is_shared(parent->directory) && !make_all_private(parent))
        return -1;
    struct process *thread = process_create(parent);
    if (!thread)
        return -1;
    thread->is_thread = true;
    thread->directory = frame_share(parent->directory);
    *thread->frame = *parent->frame;
    thread->frame->PC = args[0];
    thread->frame->SP = args[1];
    thread->frame->FP = 0;
    return process_launch(thread);
}
