// Fills the table of processes, twice. Each child ends with its pid as its status.
#include "program.h"

// Returns how many children there was room for.
static int fill_table(void)
{
    int gate[2], children = 0, pid, status;
    check(pipe(gate) == 0, "cannot make a pipe");
    while ((pid = fork()) > 0)
        children++;
    close(gate[1]);
    if (pid == 0) {
        read(gate[0], &status, 1);
        exit_with(getpid());
    }
    close(gate[0]);
    for (int i = 0; i < children; i++) {
        pid = wait_for_status(&status);
        check(status == pid, "child %d takes its pid for %d", pid, status);
    }
    return children;
}

static void test(void)
{
    int first = fill_table(), second = fill_table();
    check(first > 0 && second == first, "there was room for %d children, and then for %d", first, second);
}

int main(int argc, char *argv[])
{
    return run_test(argv[0], test);
}
