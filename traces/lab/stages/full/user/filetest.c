// Writes a file that is bigger than the cache, reads it back, and empties it.
#include "program.h"

#define CHUNK 2500 // not a whole number of sectors
#define CHUNKS 9
#define SECTORS ((CHUNK * CHUNKS + 511) / 512)

static u8 chunk[CHUNK];

static u8 byte_at(int offset)
{
    return offset % 251;
}

static void read_back(void)
{
    int file = open("scratch");
    for (int start = 0; start < CHUNK * CHUNKS; start += CHUNK) {
        check(read(file, chunk, CHUNK) == CHUNK, "the file ends early");
        for (int i = 0; i < CHUNK; i++)
            check(chunk[i] == byte_at(start + i), "byte %d is %d", start + i, chunk[i]);
    }
    check(read(file, chunk, 1) == 0, "the file is too long");
}

static void test(void)
{
    int file = create("scratch"), sum = 0;
    check(file >= 0 && truncate(file) == 0, "cannot create a file");
    int room = free_blocks();
    for (int start = 0; start < CHUNK * CHUNKS; start += CHUNK) {
        for (int i = 0; i < CHUNK; i++)
            sum += chunk[i] = byte_at(start + i);
        check(write(file, chunk, CHUNK) == CHUNK, "cannot write");
    }
    check(free_blocks() == room - SECTORS, "the file has the wrong number of blocks");
    spawn(read_back);
    spawn(read_back);
    collect();
    collect();
    check(checksum(file) == sum, "the checksum is wrong");
    check(truncate(file) == 0 && free_blocks() == room, "blocks were lost");
    check(write(open("README"), chunk, 1) < 0, "README was written");
}

int main(int argc, char *argv[])
{
    return run_test(argv[0], test);
}
