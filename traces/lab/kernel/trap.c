#include "kernel.h"

static _Noreturn void give_up(struct trap_frame *frame)
{
    u32 cpu_id = this_cpu()->id;
    if (FROM_USER(frame)) {
        struct process *culprit = current_process();
        print("pid %d %s: ", culprit->pid, culprit->name);
        print_user_trap(frame, cpu_id);
        process_kill();
    }
    print_kernel_trap(frame, cpu_id);
    panic("trap");
}

// Every system call, exception and interrupt arrives here.
void trap(struct trap_frame *frame)
{
    if (panicking_cpu)
        freeze();

    if (frame->vector == SYSCALL_VECTOR) {
        dispatch_syscall(frame);
    } else if (frame->vector == VECTOR_PAGE_FAULT) {
        if (!serve_page_fault(frame, fault_address(frame)))
            give_up(frame);
    } else if (frame->vector == VECTOR_TIMER) {
        end_of_interrupt();
        if (this_cpu() == &cpus[0])
            clock_tick();
        if (FROM_USER(frame))
            preempt();
    } else if (frame->vector == VECTOR_SERIAL) {
        end_of_interrupt();
        console_interrupt();
    } else if (frame->vector == VECTOR_WAKE) {
        end_of_interrupt();
    } else if (frame->vector != VECTOR_SPURIOUS) {
        give_up(frame);
    }
#ifdef STAGE_FULL
    if (FROM_USER(frame))
        deliver_signal(frame);
#endif
}
