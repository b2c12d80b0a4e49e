// What the test programs share.
#include "program.h"

static const char *test_name = "test";

void check(bool claim, const char *complaint, ...)
{
    if (claim)
        return;
    char text[128];
    va_list values;
    va_start(values, complaint);
    text[format(text, sizeof text - 1, complaint, values)] = '\0';
    va_end(values);
    printf("%s: FAILED: %s\n", test_name, text);
    exit_with(1);
}

int run_test(const char *name, void (*test)(void))
{
    test_name = name;
    test();
    printf("%s: ok\n", name);
    return 0;
}

int spawn(void (*routine)(void))
{
    int pid = fork();
    check(pid >= 0, "cannot fork");
    if (pid == 0) {
        routine();
        exit();
    }
    return pid;
}

void collect(void)
{
    int status;
    check(wait_for_status(&status) > 0, "a child is missing");
    check(status == 0, "a child ended with status %d", status);
}

void await_blocked(int pid)
{
    struct process_report report;
    while (inspect(pid, &report) == 0 && !report.blocked)
        sleep(1);
}
