// Every kernel source file includes this and nothing else.
#pragma once

#include "io.h"
#include "memory.h"
#include "process.h"
#include "sharing.h"
#include "storage.h"
#include "text.h"
#include "x86.h"

#define MIN(a, b) ((a) < (b) ? (a) : (b))
