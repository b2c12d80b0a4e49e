// Children that are woken together run in the order of their priorities.
#include "program.h"

static const int priorities[] = {3, PRIORITY_HIGHEST, PRIORITY_LOWEST, 5};
static int gate[2];

// The status says when the child ran, and with what priority.
static void pass_gate(void)
{
    struct process_report report;
    close(gate[1]);
    read(gate[0], &report, 1);
    inspect(getpid(), &report);
    exit_with(report.resumed_at << 8 | report.priority);
}

static void test(void)
{
    check(pipe(gate) == 0, "cannot make a pipe");
    for (u32 i = 0; i < LENGTH(priorities); i++) {
        int child = spawn(pass_gate);
        await_blocked(child);
        check(set_priority(child, priorities[i]) == 0, "cannot set a priority");
    }
    close(gate[1]);

    int statuses[LENGTH(priorities)];
    for (u32 i = 0; i < LENGTH(priorities); i++) {
        check(wait_for_status(&statuses[i]) > 0, "a child is missing");
        for (u32 j = 0; j < i; j++) {
            int one = statuses[i] & 0xff, other = statuses[j] & 0xff;
            check((statuses[i] < statuses[j]) == (one > other), "priorities %d and %d ran out of order", one, other);
        }
    }
}

int main(int argc, char *argv[])
{
    return run_test(argv[0], test);
}
