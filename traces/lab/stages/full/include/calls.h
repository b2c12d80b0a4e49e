// What this stage adds to abi.h.
#pragma once

#include "abi.h"

enum added_syscall_number {
    CALL_GETPID = CALL_LIMIT,
    CALL_INSPECT,
    CALL_SET_PRIORITY,
    CALL_CLONE,
    CALL_JOIN,
    CALL_ON_SIGNAL,
    CALL_SEND_SIGNAL,
    CALL_SIGNAL_RETURN,
    CALL_CREATE,
    CALL_TRUNCATE,
    CALL_EXCHANGE,
    CALL_CHECKSUM,
    CALL_FREE_BLOCKS,
    CALL_TALLY,
    ADDED_CALL_LIMIT,
};

#define SIGNAL_COUNT 32
#define STATUS_KILLED -1

enum { PRIORITY_LOWEST, PRIORITY_USUAL = 4, PRIORITY_HIGHEST = 7 };

struct process_report {
    int priority;
    bool blocked;
    u32 resumed_at; // its place among all the returns from blocking since boot
};
