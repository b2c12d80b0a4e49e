// A process gets signals from itself and from its child, and goes on as if it had not.
#include "program.h"

static volatile u32 received;
static int parent;

static void note(int number)
{
    received |= 1u << number;
}

static void signal_parent(void)
{
    await_blocked(parent);
    send_signal(parent, 2);
    send_signal(parent, 3);
}

static void test(void)
{
    parent = getpid();
    on_signal(note);
    check(send_signal(parent, 1) == 0 && received == 0x2, "its own signal did not come");
    int child = spawn(signal_parent);
    int ended = wait();
    check(ended == child, "wait returned %d, not %d", ended, child);
    check(received == 0xe, "the signals that came are 0x%x", received);
}

int main(int argc, char *argv[])
{
    return run_test(argv[0], test);
}
