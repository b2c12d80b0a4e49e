// Says how much room the disk has.
#include "program.h"

int main(int argc, char *argv[])
{
    printf("df: %d blocks are free\n", free_blocks());
    return 0;
}
