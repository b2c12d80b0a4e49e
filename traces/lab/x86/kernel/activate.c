#include "kernel.h"

void activate(struct process *process)
{
    char *stack_top = process->kernel_stack + KERNEL_STACK_SIZE;
    this_cpu()->tss.esp0 = (u32)stack_top;
    write_cr3(PHYSICAL(process->directory));
}
