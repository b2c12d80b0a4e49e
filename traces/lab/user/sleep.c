// sleep N waits for N timer ticks.
#include "program.h"

int main(int argc, char *argv[])
{
    return sleep(number_argument(argv, 1));
}
