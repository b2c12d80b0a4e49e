#include "kernel.h"

// Takes the program back to where the signal found it.
int sys_signal_return(const int args[3])
{
    struct process *self = current_process();
    if (!self->signals.handling)
        return -1;
    self->signals.handling = false;
    *self->frame = self->signals.interrupted;
    return self->frame->RESULT; // a call's result goes into this register
}
