#include "kernel.h"

// Moves the end of the process's memory by n bytes, and returns where it was.
int sys_sbrk(const int args[3])
{
    struct process *process = current_process();
    int n = args[0];
    u32 old_size = process->size;
    if (n < 0 ? -(u32)n > old_size : (u32)n > KERNEL_BASE - old_size)
        return -1;

    process->size += n;
    if (n < 0) {
        space_shrink(process->directory, old_size, process->size);
        load_directory(process->directory);
    }
    return old_size;
}
