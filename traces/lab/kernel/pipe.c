// Readers and writers both wait on the pipe itself, for any change to it.
#include "kernel.h"

#define MAX_PIPES 16

static struct pipe pipes[MAX_PIPES] = {[0 ... MAX_PIPES - 1] = {.lock.name = "pipe"}};

struct pipe *pipe_create(void)
{
    for (struct pipe *pipe = pipes; pipe < pipes + MAX_PIPES; pipe++) {
        spin_lock(&pipe->lock);
        bool unused = !pipe->reader_open && !pipe->writer_open;
        if (unused) {
            pipe->reader_open = pipe->writer_open = true;
            pipe->used = 0;
        }
        spin_unlock(&pipe->lock);
        if (unused)
            return pipe;
    }
    return NULL;
}

int pipe_read(struct pipe *pipe, char *to, u32 count)
{
    spin_lock(&pipe->lock);
    while (pipe->used == 0 && pipe->writer_open)
        block_on(pipe, &pipe->lock);

    u32 length = MIN(count, MIN(pipe->used, PIPE_CAPACITY - pipe->oldest));
    copy_across(to, &pipe->ring[pipe->oldest], length);
    pipe->oldest = (pipe->oldest + length) % PIPE_CAPACITY;
    pipe->used -= length;
    wake(pipe);
    spin_unlock(&pipe->lock);
    return length;
}

int pipe_write(struct pipe *pipe, const char *from, u32 count)
{
    u32 done = 0;
    spin_lock(&pipe->lock);
    while (done < count && pipe->reader_open) {
        if (pipe->used == PIPE_CAPACITY) {
            block_on(pipe, &pipe->lock);
            continue;
        }
        u32 end = (pipe->oldest + pipe->used) % PIPE_CAPACITY;
        u32 length = MIN(count - done, MIN(PIPE_CAPACITY - pipe->used, PIPE_CAPACITY - end));
        copy_across(&pipe->ring[end], from + done, length);
        pipe->used += length;
        done += length;
        wake(pipe);
    }
    spin_unlock(&pipe->lock);
    return done == count ? (int)count : -1;
}
