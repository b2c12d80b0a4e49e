#include "kernel.h"

static _Noreturn void give_up(struct trap_frame *frame)
{
    u32 cpu_id = this_cpu()->id;
    if (FROM_USER(frame)) {
        struct process *culprit = current_process();
        print("pid %d %s: ", culprit->pid, culprit->name);
        print("trap %d err %d on cpu %d eip 0x%x addr 0x%x--kill proc\n", frame->vector, frame->error, cpu_id,
              frame->eip, read_cr2());
        process_exit(STATUS_KILLED);
    }
    print("unexpected trap %d from cpu %d eip %x (cr2=0x%x)\n", frame->vector, cpu_id, frame->eip, read_cr2());
    panic("trap");
}

// Every system call, exception and interrupt arrives here, from trap_entry.
void trap(struct trap_frame *frame)
{
    if (panicking_cpu)
        freeze();

    if (frame->vector == SYSCALL_VECTOR) {
        dispatch_syscall(frame);
    } else if (frame->vector == VECTOR_PAGE_FAULT) {
        if (!serve_page_fault(frame, read_cr2()))
            give_up(frame);
    } else if (frame->vector == VECTOR_TIMER) {
        apic_end_of_interrupt();
        if (this_cpu() == &cpus[0])
            clock_tick();
        if (FROM_USER(frame))
            preempt();
    } else if (frame->vector == VECTOR_SERIAL) {
        apic_end_of_interrupt();
        console_interrupt();
    } else if (frame->vector == VECTOR_WAKE) {
        apic_end_of_interrupt();
    } else if (frame->vector != VECTOR_SPURIOUS) {
        give_up(frame);
    }
    if (FROM_USER(frame))
        deliver_signal(frame);
}
