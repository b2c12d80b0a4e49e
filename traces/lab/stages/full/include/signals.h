#pragma once

#include "calls.h"
#include "cpu.h"

struct signals {
    u32 handler, way_out; // user addresses: the handler returns to the second
    bool handling;
    struct trap_frame interrupted;
};

// Sends the current process into its handler, if a signal is due.
void deliver_signal(struct trap_frame *frame);
