#include "kernel.h"

void activate(struct process *process)
{
    char *stack_top = process->kernel_stack + KERNEL_STACK_SIZE;
    this_cpu()->tss.esp0 = PHYSICAL(stack_top);
    write_cr3(PHYSICAL(process->directory));
}
