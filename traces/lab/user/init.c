// Keeps a shell running, and collects the processes whose parents are gone.
#include "program.h"

int main(int argc, char *argv[])
{
    char *shell[] = {"sh", NULL};
    int shell_pid = 0, ended = 0;
    for (;; ended = wait()) {
        if (ended != shell_pid)
            continue;
        printf("init: starting sh\n");
        shell_pid = fork();
        if (shell_pid == 0)
            exec(shell[0], shell);
        if (shell_pid <= 0)
            fail("init: cannot start sh\n");
    }
}
