// The frame allocator: a stack of the free frames, and a count of each other frame's owners.
#include "kernel.h"

#define FRAME_COUNT (RAM_SIZE / PAGE_SIZE)
#define OWNERS(frame) owners[RAM_OFFSET(frame) / PAGE_SIZE]

static struct spinlock frames_lock = {.name = "frames"};
static void *free_frames[FRAME_COUNT];
static u32 free_count;
static u8 owners[FRAME_COUNT] = {[0 ... FRAME_COUNT - 1] = 1}; // kernel_main owns them all at first

void *frame_alloc(void)
{
    spin_lock(&frames_lock);
    void *frame = free_count > 0 ? free_frames[--free_count] : NULL;
    if (frame)
        OWNERS(frame) = 1;
    spin_unlock(&frames_lock);
    return frame;
}

void *frame_share(void *frame)
{
    spin_lock(&frames_lock);
    OWNERS(frame)++;
    spin_unlock(&frames_lock);
    return frame;
}

bool frame_is_shared(void *frame)
{
    spin_lock(&frames_lock);
    bool shared = OWNERS(frame) > 1;
    spin_unlock(&frames_lock);
    return shared;
}

bool frame_leave(void *frame)
{
    spin_lock(&frames_lock);
    bool shared = OWNERS(frame) > 1;
    if (shared)
        OWNERS(frame)--;
    spin_unlock(&frames_lock);
    return shared;
}

void frame_free(void *frame)
{
    if ((char *)frame < kernel_end || RAM_OFFSET(frame) >= RAM_SIZE || (u32)frame % PAGE_SIZE != 0)
        panic("frame_free: not a frame");

    spin_lock(&frames_lock);
    if (OWNERS(frame) == 0)
        panic("frame_free: frame is already free");
    if (--OWNERS(frame) == 0) {
        memset(frame, POISON, PAGE_SIZE);
        free_frames[free_count++] = frame;
    }
    spin_unlock(&frames_lock);
}
