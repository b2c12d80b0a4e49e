#include "kernel.h"

#define MAX_CALLERS 10

// What a function's prologue leaves by its frame pointer.
struct stack_frame {
    struct stack_frame *caller;
    register_word return_address;
};

// Once this is set, every other CPU freezes at its next trap or output.
struct cpu *volatile panicking_cpu;

void panic(const char *reason)
{
    if (!__sync_bool_compare_and_swap(&panicking_cpu, NULL, this_cpu()))
        freeze();
    print("cpu%d: panic: %s\n", this_cpu()->id, reason);

    struct stack_frame *frame = SAVED_AT(__builtin_frame_address(0));
    for (int depth = 0; depth < MAX_CALLERS && RAM_OFFSET(frame) < RAM_SIZE; depth++) {
        print(" %x", (u32)frame->return_address);
        frame = SAVED_AT(frame->caller);
    }
    print("\n");
    freeze();
}
