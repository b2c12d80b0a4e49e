// Open files, which descriptors and processes share.
#include "kernel.h"

static struct spinlock files_lock = {.name = "open files"};
static struct file open_files[64];

struct file *file_create(enum file_kind kind)
{
    struct file *found = NULL;
    spin_lock(&files_lock);
    for (u32 i = 0; i < LENGTH(open_files) && !found; i++) {
        if (open_files[i].references == 0) {
            found = &open_files[i];
            *found = (struct file){.kind = kind, .references = 1};
        }
    }
    spin_unlock(&files_lock);
    return found;
}

struct file *file_share(struct file *file)
{
    spin_lock(&files_lock);
    file->references++;
    spin_unlock(&files_lock);
    return file;
}

void file_release(struct file *file)
{
    spin_lock(&files_lock);
    if (file->references <= 0)
        panic("file_release: file is not open");
    file->references--;
    if (file->references == 0 && file->pipe)
        pipe_close(file->pipe, file->kind);
    spin_unlock(&files_lock);
}

#ifdef STAGE_FULL
struct node *node_at(int descriptor)
{
    struct file *file = file_at(descriptor);
    return file && file->kind == FILE_DISK ? NODE_OF(file->entry) : NULL;
}

#define read_from_disk(file, to, count) fs_read_on((file)->entry, &(file)->offset, to, count)
#else
static int read_from_disk(struct file *file, char *to, u32 count)
{
    // The bytes are claimed first, so that processes which share the file never read the same ones.
    spin_lock(&files_lock);
    u32 offset = file->offset;
    file->offset += MIN(count, file->entry->size - offset);
    spin_unlock(&files_lock);
    return fs_read(file->entry, offset, to, count);
}
#endif

int file_read(struct file *file, char *to, u32 count)
{
    switch (file->kind) {
    case FILE_CONSOLE:
        return console_read(to, count);
    case FILE_DISK:
        return read_from_disk(file, to, count);
    case FILE_PIPE_READER:
        return pipe_read(file->pipe, to, count);
    default:
        return -1;
    }
}

int file_write(struct file *file, const char *from, u32 count)
{
    switch (file->kind) {
    case FILE_CONSOLE:
        return console_write(from, count);
#ifdef STAGE_FULL
    case FILE_DISK:
        return fs_append(file->entry, from, count);
#endif
    case FILE_PIPE_WRITER:
        return pipe_write(file->pipe, from, count);
    default:
        return -1;
    }
}
