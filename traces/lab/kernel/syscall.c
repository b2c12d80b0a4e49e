#include "kernel.h"

syscall_handler *const syscall_table[CALL_LIMIT] = {
    [CALL_EXIT] = sys_exit,
    [CALL_FORK] = sys_fork,
    [CALL_EXEC] = sys_exec,
    [CALL_WAIT] = sys_wait,
    [CALL_SBRK] = sys_sbrk,
    [CALL_SLEEP] = sys_sleep,
    [CALL_OPEN] = sys_open,
    [CALL_CLOSE] = sys_close,
    [CALL_READ] = sys_read,
    [CALL_WRITE] = sys_write,
    [CALL_PIPE] = sys_pipe,
    [CALL_DUP2] = sys_dup2,
};

void dispatch_syscall(struct trap_frame *frame)
{
    const int args[3] = CALL_ARGUMENTS(frame);
    syscall_handler *handler = frame->CALL_NUMBER < CALL_LIMIT ? syscall_table[frame->CALL_NUMBER] : NULL;
    frame->RESULT = handler ? handler(args) : -1;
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
