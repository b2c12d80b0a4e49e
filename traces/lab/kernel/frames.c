// The frame allocator: a stack of the free frames.
#include "kernel.h"

#define FRAME_COUNT (RAM_SIZE / PAGE_SIZE)
#define FRAME_NUMBER(frame) (RAM_OFFSET(frame) / PAGE_SIZE)

static struct spinlock frames_lock = {.name = "frames"};
static void *free_frames[FRAME_COUNT];
static u32 free_count;
static bool is_free[FRAME_COUNT];

void *frame_alloc(void)
{
    void *frame = NULL;
    spin_lock(&frames_lock);
    if (free_count > 0) {
        frame = free_frames[--free_count];
        if (!is_free[FRAME_NUMBER(frame)])
            panic("frame_alloc: frame is already in use");
        is_free[FRAME_NUMBER(frame)] = false;
    }
    spin_unlock(&frames_lock);
    return frame;
}

void frame_free(void *frame)
{
    if ((char *)frame < kernel_end || FRAME_NUMBER(frame) >= FRAME_COUNT || (u32)frame % PAGE_SIZE != 0)
        panic("frame_free: not a frame");
    if (is_free[FRAME_NUMBER(frame)])
        panic("frame_free: frame is already free");
    memset(frame, POISON, PAGE_SIZE);

    spin_lock(&frames_lock);
    is_free[FRAME_NUMBER(frame)] = true;
    free_frames[free_count++] = frame;
    spin_unlock(&frames_lock);
}
