// Every C file of the kernel includes this.
#pragma once

#include "io.h"
#include "memory.h"
#include "process.h"
#include "text.h"

#ifdef STAGE_FULL
#include "sharing.h"
#include "storage.h"
#include "tasks.h"
#endif

#define MIN(a, b) ((a) < (b) ? (a) : (b))
