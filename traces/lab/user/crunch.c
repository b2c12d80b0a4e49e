// crunch N: N rounds of pure computation, about 100 million instructions each. Built with -O2.
#include "program.h"

#define SIEVE_LIMIT 200000
#define SORT_COUNT 20000
#define MATRIX_ORDER 80
#define FIBONACCI_INDEX 27
#define PASSES_PER_ROUND 4
#define CRC32_POLYNOMIAL 0xedb88320

static u8 composite[SIEVE_LIMIT];
static u32 keys[SORT_COUNT];
static u32 left[MATRIX_ORDER][MATRIX_ORDER], right[MATRIX_ORDER][MATRIX_ORDER], product[MATRIX_ORDER][MATRIX_ORDER];
static u32 random_state = 1;

// Marsaglia's xorshift.
static u32 next_random(void)
{
    random_state ^= random_state << 13;
    random_state ^= random_state >> 17;
    random_state ^= random_state << 5;
    return random_state;
}

static u32 crc32(const void *data, size_t size)
{
    u32 crc = ~0u;
    for (const u8 *byte = data; size > 0; size--) {
        crc ^= *byte++;
        for (int bit = 0; bit < 8; bit++)
            crc = crc >> 1 ^ (crc & 1 ? CRC32_POLYNOMIAL : 0);
    }
    return ~crc;
}

static u32 count_primes(void)
{
    u32 primes = 0;
    memset(composite, 0, sizeof composite);
    for (u32 n = 2; n < SIEVE_LIMIT; n++) {
        if (composite[n])
            continue;
        primes++;
        for (u32 multiple = 2 * n; multiple < SIEVE_LIMIT; multiple += n)
            composite[multiple] = 1;
    }
    return primes;
}

static void sift_down(u32 root, u32 count)
{
    u32 key = keys[root];
    for (u32 child; (child = 2 * root + 1) < count; root = child) {
        if (child + 1 < count && keys[child + 1] > keys[child])
            child++;
        if (keys[child] <= key)
            break;
        keys[root] = keys[child];
    }
    keys[root] = key;
}

static u32 heap_sort(void)
{
    for (u32 i = 0; i < SORT_COUNT; i++)
        keys[i] = next_random() % 1000003;
    for (u32 root = SORT_COUNT / 2; root-- > 0;)
        sift_down(root, SORT_COUNT);
    for (u32 count = SORT_COUNT - 1; count > 0; count--) {
        u32 largest = keys[0];
        keys[0] = keys[count];
        keys[count] = largest;
        sift_down(0, count);
    }
    return crc32(keys, sizeof keys);
}

static u32 multiply_matrices(void)
{
    for (int row = 0; row < MATRIX_ORDER; row++) {
        for (int column = 0; column < MATRIX_ORDER; column++) {
            left[row][column] = next_random();
            right[row][column] = next_random();
        }
    }
    for (int row = 0; row < MATRIX_ORDER; row++) {
        for (int column = 0; column < MATRIX_ORDER; column++) {
            u32 sum = 0;
            for (int k = 0; k < MATRIX_ORDER; k++)
                sum += left[row][k] * right[k][column];
            product[row][column] = sum;
        }
    }
    return crc32(product, sizeof product);
}

// noipa keeps the calls real, and stops the compiler from reusing the result across passes.
static __attribute__((noipa)) u32 fibonacci(u32 n)
{
    return n < 2 ? n : fibonacci(n - 1) + fibonacci(n - 2);
}

int main(int argc, char *argv[])
{
    int rounds = number_argument(argv, 1);
    u32 checksum = 0;
    for (int pass = 0; pass < rounds * PASSES_PER_ROUND; pass++) {
        checksum = checksum * 31 + count_primes();
        checksum = checksum * 31 + heap_sort();
        checksum = checksum * 31 + multiply_matrices();
        checksum = checksum * 31 + fibonacci(FIBONACCI_INDEX);
    }
    printf("crunch: checksum %x\n", checksum);
    return 0;
}
