// A process asks the kernel about itself.
#include "program.h"

static void test(void)
{
    struct process_report report = {.priority = -1};
    check(inspect(getpid(), &report) == 0, "inspect refused");
    check(report.priority == PRIORITY_USUAL && !report.blocked, "the report gives priority %d", report.priority);
    check(inspect(-1, &report) < 0, "there is a report on pid -1");
}

int main(int argc, char *argv[])
{
    return run_test(argv[0], test);
}
