#include "kernel.h"

// What load_program leaves undone, since the earlier stages have neither.
static void finish_exec(struct process *process)
{
    process->heap_start = process->size;
    process->signals = (struct signals){0};
}

void dispatch_syscall(struct trap_frame *frame)
{
    u32 number = frame->CALL_NUMBER;
    const int args[3] = CALL_ARGUMENTS(frame);
    syscall_handler *handler = number < ADDED_CALL_LIMIT ? syscall_table[number] : NULL;
    frame->RESULT = handler ? handler(args) : -1;
    if (number == CALL_EXEC && frame->RESULT == 0)
        finish_exec(current_process());
}

bool owns_range(const void *start, u32 length)
{
    u32 size = current_process()->size;
    return (u32)start <= size && length <= size - (u32)start && can_reach(start, length);
}

bool owns_string(const char *text)
{
    for (u32 size = current_process()->size; (u32)text < size && can_reach(text, 1); text++)
        if (PEEK(*text) == '\0')
            return true;
    return false;
}
