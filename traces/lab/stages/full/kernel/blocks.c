// The block allocator. A set bit in the bitmap is a block in use.
#include "kernel.h"

static void clear_block(u32 sector)
{
    struct buffer *block = buffer_take(sector);
    memset(block->bytes, 0, SECTOR_SIZE);
    journal_note(block);
    buffer_give_back(block);
}

u32 block_alloc(void)
{
    u32 sector = 0;
    struct buffer *bitmap = buffer_take(BITMAP);
    for (u32 word = 0; word < BLOCK_COUNT / 32 && !sector; word++) {
        int bit = __builtin_ffs(~bitmap->words[word]) - 1;
        if (bit >= 0) {
            bitmap->words[word] |= 1u << bit;
            journal_note(bitmap);
            sector = FIRST_BLOCK + 32 * word + bit;
        }
    }
    buffer_give_back(bitmap);
    if (sector)
        clear_block(sector);
    return sector;
}

void block_free(u32 sector)
{
    u32 block = sector - FIRST_BLOCK, mask = 1u << block % 32;
    struct buffer *bitmap = buffer_take(BITMAP);
    if (block >= BLOCK_COUNT || !(bitmap->words[block / 32] & mask))
        panic("block_free: block is not in use");
    bitmap->words[block / 32] &= ~mask;
    journal_note(bitmap);
    buffer_give_back(bitmap);
}
