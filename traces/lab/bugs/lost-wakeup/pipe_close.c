#include "kernel.h"

void pipe_close(struct pipe *pipe, enum file_kind end)
{
    spin_lock(&pipe->lock);
    if (end == FILE_PIPE_READER) {
        pipe->reader_open = false;
        wake(pipe);
    } else {
        pipe->writer_open = false;
    }
    spin_unlock(&pipe->lock);
}
