#include "kernel.h"

int sys_fork(const int args[3])
{
    struct process *parent = current_process();
    page_entry *directory = space_fork(parent);
    if (!directory)
        return -1;
    struct process *child = process_create(parent);
    if (!child) {
        space_destroy(directory);
        spin_unlock(&process_lock);
        return -1;
    }
    child->directory = directory;
    child->signals = parent->signals;
    *child->frame = *parent->frame;
    child->frame->RESULT = 0;
    return process_launch(child);
}
