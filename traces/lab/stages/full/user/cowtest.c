// Forks with more than half of memory in use. Parent and child then write, and neither sees the other.
#include "layout.h"
#include "program.h"

#define SHARE_OF_RAM(thousandths) (RAM_SIZE / PAGE_SIZE * (thousandths) / 1000)
#define PAGES (SHARE_OF_RAM(830) + 1)
#define WRITTEN SHARE_OF_RAM(49)
#define ROUNDS 4

static int (*pages)[PAGE_SIZE / sizeof(int)];
static int round;

static void advance(void)
{
    for (int page = 0; page < WRITTEN; page++) {
        check(pages[page][0] == round, "page %d holds %d in round %d", page, pages[page][0], round);
        pages[page][0]++;
    }
}

// Here it is the kernel that writes to a shared page.
static void read_into_last_page(void)
{
    check(read(open("README"), pages[PAGES - 1], sizeof(int)) > 0 && pages[PAGES - 1][0] != 0, "nothing was read");
}

static void test(void)
{
    pages = sbrk(PAGES * PAGE_SIZE);
    check(pages != SBRK_FAILED, "sbrk refused");
    for (int page = 0; page < PAGES; page++)
        pages[page][0] = 0;
    for (round = 0; round < ROUNDS; round++) {
        spawn(advance);
        collect();
        advance();
    }
    spawn(read_into_last_page);
    collect();
    check(pages[PAGES - 1][0] == 0, "a child's read reached its parent");
}

int main(int argc, char *argv[])
{
    return run_test(argv[0], test);
}
