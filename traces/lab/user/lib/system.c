// The way into a program, and its ways into the kernel.
#include "call.h"
#include "program.h"

void program_start(int argc, char *argv[])
{
    main(argc, argv);
    exit();
}

void exit(void)
{
    for (;;)
        SYSTEM_CALL(CALL_EXIT, 0, 0, 0);
}

int fork(void)
{
    return SYSTEM_CALL(CALL_FORK, 0, 0, 0);
}

int exec(const char *name, char *const argv[])
{
    return SYSTEM_CALL(CALL_EXEC, name, argv, 0);
}

int wait(void)
{
    return SYSTEM_CALL(CALL_WAIT, 0, 0, 0);
}

void *sbrk(int change)
{
    return (void *)SYSTEM_CALL(CALL_SBRK, change, 0, 0);
}

int sleep(int ticks)
{
    return SYSTEM_CALL(CALL_SLEEP, ticks, 0, 0);
}

int open(const char *name)
{
    return SYSTEM_CALL(CALL_OPEN, name, 0, 0);
}

int close(int descriptor)
{
    return SYSTEM_CALL(CALL_CLOSE, descriptor, 0, 0);
}

int read(int descriptor, void *buffer, size_t count)
{
    return SYSTEM_CALL(CALL_READ, descriptor, buffer, count);
}

int write(int descriptor, const void *buffer, size_t count)
{
    return SYSTEM_CALL(CALL_WRITE, descriptor, buffer, count);
}

int pipe(int ends[2])
{
    return SYSTEM_CALL(CALL_PIPE, ends, 0, 0);
}

int dup2(int descriptor, int target)
{
    return SYSTEM_CALL(CALL_DUP2, descriptor, target, 0);
}
