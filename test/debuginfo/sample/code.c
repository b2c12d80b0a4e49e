/* Code with what optimisers do to debug information: inlining, tail calls, split structs and dead variables. */
#include "sample.h"

#define KEEP __attribute__((noinline))

static int shared_name = 11;
int *code_shared_name = &shared_name;

static inline __attribute__((always_inline)) int scale(int value, int factor) {
  int product = value * factor;
  return clamp(product, 40) + 1;
}

KEEP static int in_registers(int first, int second) {
  consume(first + second);
  consume(3);
  return sink;
}

KEEP int split(int seed) {
  struct pair both = {seed + 1, consume(seed)};
  long long wide = (long long)seed * 0x12345678;
  const int fixed = -7;
  consume(both.low);
  consume((int)(wide >> 32) + fixed);
  return both.high + (int)wide;
}

KEEP int factorial(int n) {
  static int calls = 5;
  if (n <= 1)
    return calls++;

  int below = factorial(n - 1);
  consume(below);
  return n * below;
}

KEEP int total(const int *values, int count) {
  int sum = 0;
  for (int i = 0; i < count; i++) {
    int sum_before = sum;
    sum += scale(values[i], i + 9);
    if (sum > 30) {
      int count = sum - sum_before;
      consume(count);
    }
  }
  return sum;
}

KEEP int forward(int value) {
  sink = value;
  return relay(value + 1);
}

int main(void) {
  int values[3] = {2, 5, 3};
  char label[4] = "abc";
  int kept = total(values, 3);
  consume(in_registers(kept, label[sink & 1]));
  consume(in_registers(4, kept));
  consume(split(kept));
  consume(factorial(3));
  consume(forward(kept));
  return 0;
}
