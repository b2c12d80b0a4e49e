// The ways into the kernel that this stage adds.
#include "call.h"
#include "program.h"

void exit_with(int status)
{
    for (;;)
        SYSTEM_CALL(CALL_EXIT, status, 0, 0);
}

int wait_for_status(int *status)
{
    return SYSTEM_CALL(CALL_WAIT, status, 0, 0);
}

int getpid(void)
{
    return SYSTEM_CALL(CALL_GETPID, 0, 0, 0);
}

int inspect(int pid, struct process_report *report)
{
    return SYSTEM_CALL(CALL_INSPECT, pid, report, 0);
}

int set_priority(int pid, int priority)
{
    return SYSTEM_CALL(CALL_SET_PRIORITY, pid, priority, 0);
}

int tally(int amount)
{
    return SYSTEM_CALL(CALL_TALLY, amount, 0, 0);
}

#ifdef __i386__
static void thread_start(void (*routine)(void *), void *argument)
{
    routine(argument);
    exit();
}
#else
void thread_start(void); // in assembly, since its arguments are on the stack
#endif

int clone(void (*routine)(void *), void *argument, void *stack_top)
{
    void **stack = stack_top;
    *--stack = argument;
    *--stack = routine;
    *--stack = NULL; // thread_start never returns
    return SYSTEM_CALL(CALL_CLONE, thread_start, stack, 0);
}

int join(void)
{
    return SYSTEM_CALL(CALL_JOIN, 0, 0, 0);
}

static int signal_return(void)
{
    return SYSTEM_CALL(CALL_SIGNAL_RETURN, 0, 0, 0);
}

int on_signal(void (*handler)(int number))
{
    return SYSTEM_CALL(CALL_ON_SIGNAL, handler, signal_return, 0);
}

int send_signal(int pid, int number)
{
    return SYSTEM_CALL(CALL_SEND_SIGNAL, pid, number, 0);
}

int create(const char *name)
{
    return SYSTEM_CALL(CALL_CREATE, name, 0, 0);
}

int truncate(int descriptor)
{
    return SYSTEM_CALL(CALL_TRUNCATE, descriptor, 0, 0);
}

int exchange(int first, int second)
{
    return SYSTEM_CALL(CALL_EXCHANGE, first, second, 0);
}

int checksum(int descriptor)
{
    return SYSTEM_CALL(CALL_CHECKSUM, descriptor, 0, 0);
}

int free_blocks(void)
{
    return SYSTEM_CALL(CALL_FREE_BLOCKS, 0, 0, 0);
}
