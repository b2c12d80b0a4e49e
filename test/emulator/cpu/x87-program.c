/* Floating point as a student writes it. Every result goes to the serial port as its bytes. */
static void send(const void *bytes, int length) {
  __asm__ volatile("rep outsb" : "+S"(bytes), "+c"(length) : "d"(0x3f8) : "memory");
}

static unsigned next(void) {
  static unsigned state = 1;
  return state = state * 1664525 + 1013904223;
}

#define SEND(type, size, value) { type result = (value); send(&result, size); }

#define EXERCISE(name, type, size, root, absolute)                                                            \
  static __attribute__((noinline)) type name(type x, type y) {                                                \
    SEND(type, size, x + y) SEND(type, size, x - y) SEND(type, size, x * y) SEND(type, size, x / y)           \
    SEND(type, size, -x / 0) SEND(type, size, root(absolute(x))) SEND(type, size, x < y ? x : 1)              \
    SEND(int, 4, (x < y) + 2 * (x == y) + 4 * (x >= 0) + 8 * __builtin_isnan(x / 0 * 0))                      \
    SEND(short, 2, y) SEND(int, 4, x) SEND(unsigned, 4, absolute(x)) SEND(long long, 8, x * y)                \
    SEND(unsigned long long, 8, x * x) SEND(float, 4, x) SEND(double, 8, x) SEND(long double, 10, x)          \
    SEND(type, size, next()) SEND(type, size, (short)next() * y) SEND(type, size, 1ULL * next() * next())     \
    type sum = 0, term = 1;                                                                                   \
    for (int n = 1; n < 20; n++) sum += term, term *= y / 100 / n;                                            \
    return sum;                                                                                               \
  }

EXERCISE(with_float, float, 4, __builtin_sqrtf, __builtin_fabsf)
EXERCISE(with_double, double, 8, __builtin_sqrt, __builtin_fabs)
EXERCISE(with_long_double, long double, 10, __builtin_sqrtl, __builtin_fabsl)

void run(void) {
  for (int round = 0; round < 50; round++) {
    long double x = (int)next() / 977.0L, y = (int)next() / 3e6;
    SEND(float, 4, with_float(x, y))
    SEND(double, 8, with_double(x, y))
    SEND(long double, 10, with_long_double(x, y))
  }
}
