// Takes memory from the kernel an arena at a time, and hands it out from the top down.
#include "program.h"

#define ARENA_SIZE 32768
#define ALIGNMENT 8

struct arena {
    struct arena *older;
    size_t room; // the unused bytes that follow this header
};

static struct arena *newest;

static bool add_arena(size_t needed)
{
    int size = needed + sizeof(struct arena);
    if (size < ARENA_SIZE)
        size = ARENA_SIZE;
    struct arena *arena = sbrk(size);
    if (arena == SBRK_FAILED)
        return false;
    arena->room = size - sizeof *arena;
    arena->older = newest;
    newest = arena;
    return true;
}

void *malloc(size_t size)
{
    if (size > __INT_MAX__ - ARENA_SIZE)
        return NULL;
    size = (size + ALIGNMENT - 1) & -ALIGNMENT;
    if ((!newest || newest->room < size) && !add_arena(size))
        return NULL;
    newest->room -= size;
    return memset((char *)(newest + 1) + newest->room, 0, size);
}
