#include "kernel.h"

// The arguments are a pid, and where the report on that process goes.
int sys_inspect(const int args[3])
{
    struct process_report *destination = (struct process_report *)args[1];
    if (!owns_range(destination, sizeof *destination))
        return -1;

    struct process_report report = {0};
    spin_lock(&process_lock);
    struct process *process = find_process(args[0]);
    if (process) {
        report.priority = process->priority;
        report.blocked = process->state == BLOCKED;
        report.resumed_at = process->resumed_at;
    }
    spin_unlock(&process_lock);
    if (!process)
        return -1;
    copy_across(destination, &report, sizeof report);
    return 0;
}
