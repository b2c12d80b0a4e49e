#include "kernel.h"

// Makes the second descriptor refer to the same open file as the first.
int sys_dup2(const int args[3])
{
    struct file *file = file_at(args[0]);
    int target = args[1];
    if (!file || target < 0 || target >= MAX_DESCRIPTORS)
        return -1;

    struct file *replaced = file_at(target);
    current_process()->files[target] = file;
    if (replaced)
        file_release(replaced);
    return target;
}
