// Sending a signal, and entering its handler.
#include "kernel.h"

#ifdef __i386__
// What a handler finds at its stack pointer.
struct handler_call {
    u32 return_address;
    int number;
};
#endif

int sys_on_signal(const int args[3])
{
    struct signals *signals = &current_process()->signals;
    signals->handler = args[0];
    signals->way_out = args[1];
    return 0;
}

int sys_send_signal(const int args[3])
{
    u32 number = args[1];
    if (number >= SIGNAL_COUNT)
        return -1;
    spin_lock(&process_lock);
    struct process *target = find_process(args[0]);
    if (target)
        target->pending_signals |= 1u << number;
    spin_unlock(&process_lock);
    return target ? 0 : -1;
}

// The lowest pending number, or -1.
static int take_pending(struct process *process)
{
    spin_lock(&process_lock);
    int number = __builtin_ffs(process->pending_signals) - 1;
    if (number >= 0)
        process->pending_signals &= ~(1u << number);
    spin_unlock(&process_lock);
    return number;
}

void deliver_signal(struct trap_frame *frame)
{
    struct process *self = current_process();
    // A handler can lie at address 0, so it is the way out that shows whether there is one.
    if (!self->signals.way_out || self->signals.handling)
        return;
    int number = take_pending(self);
    if (number < 0)
        return;

#ifdef __i386__
    struct handler_call *call = (struct handler_call *)frame->esp - 1;
    if (!owns_range(call, sizeof *call))
        process_exit(STATUS_KILLED);
    *call = (struct handler_call){self->signals.way_out, number};
#endif
    self->signals.interrupted = *frame;
    self->signals.handling = true;
#ifdef __i386__
    frame->esp = (u32)call;
#else
    frame->ra = self->signals.way_out;
    frame->a0 = number;
#endif
    frame->PC = self->signals.handler;
}
