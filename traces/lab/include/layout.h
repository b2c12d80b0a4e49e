// Addresses and sizes. Assembly includes this too.
//
// Programs live below KERNEL_BASE, and all of RAM appears from there up. So on either architecture, a u32 holds
// any address that the shared C handles.
#pragma once

#include "board.h"

#define MAX_CPUS 8
#define BOOT_STACK_SIZE 4096
