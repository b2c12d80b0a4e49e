typedef unsigned int word;
typedef unsigned char byte;

struct pair { int low, high; };
struct hidden;

extern volatile int sink;
int consume(int value);
int relay(int value);

static inline __attribute__((always_inline)) int clamp(int value, int limit) {
  int excess = value - limit;
  if (excess > 0) {
    sink = excess;
    return limit;
  }
  return value;
}
