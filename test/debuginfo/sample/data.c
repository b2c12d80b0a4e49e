/* One initialised variable of every kind that a debugger has to print. */
#include "sample.h"

enum state { IDLE, READY, RUNNING = 5, DONE };
enum access { READ = 1, WRITE = 2, EXECUTE = 4 };
enum sign { BELOW = -1, LEVEL, ABOVE };

struct gate {
  word offset : 16;
  word kind : 3;
  int delta : 5;
  word present : 1;
  unsigned long long wide : 37;
};

struct __attribute__((packed)) tight { char tag; word straddles : 30; short tail; };

struct task {
  word size;
  enum state state;
  struct task *parent;
  char name[16];
  union { int code; byte parts[4]; };
  struct { short x, y; } position;
  int (*handler)(int);
  struct hidden *secret;
};

typedef struct task task_t;
typedef struct { const char *const text; volatile word count; } label_t;

volatile int sink;
static int shared_name = 22;
int *data_shared_name = &shared_name;

task_t tasks[3] = {
    {49152, RUNNING, 0, "init", {0x01020304}, {-1, 2}, consume, 0},
    {8192, READY, &tasks[0], "sh", {7}, {3, 4}, relay, (struct hidden *)16},
};
task_t *current = &tasks[1];
struct gate gate = {0xbeef, 5, -3, 1, 0x1234567890};
struct tight tight = {'t', 0x2aaaaaaa, -2};
label_t label = {"two\nlines \"quoted\" \033[2J\\", 3};
union overlay { word whole; byte bytes[4]; float real; } overlay = {0x40490fdb};
struct packet { int length; char payload[]; } packet = {2, "hi"};

enum access rights = READ | EXECUTE, odd_rights = 11, no_rights = 0;
enum state odd_state = 3;
enum sign sign = BELOW;
_Bool yes = 1;
char letter = 'a', quote = '\'';
signed char negative_byte = -100;
byte high_byte = 200;
short small = -12345;
unsigned short port = 0x3f8;
long negative = -5;
unsigned long big = 0xfffffff0;
long long huge = -0x123456789abcdefLL;
unsigned long long all_ones = ~0ULL;
float third = 1.0f / 3;
double tiny = 1.25e-10, large = 6.02e23;
long double extended = -2.5L;

int grid[2][3] = {{1, 2, 3}, {4, 5, 6}};
int (*row)[3] = &grid[1];
int zeros[64];
int runs[40] = {1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 2, 2, 2, 2, 2, 2, 2, 2, 2, 2, 2, 3};
int (*handlers[2])(int) = {consume, relay};
int (*printer)(const char *, ...);
void *anything = &grid[0][1];
char *nothing, *wild = (char *)0x40;
const char *words[] = {"one", "", "zzzzzzzzzzzzzzzzzzzzzzzz!"};
char full[3] = "abc", blank[8], names[2][5] = {"ab", "cdef"};
byte binary[] = {0, '1', 0xff, 7, 0x7f, '9', 0x9b};

#define TEN(x) x, x + 1, x + 2, x + 3, x + 4, x + 5, x + 6, x + 7, x + 8, x + 9
#define FIFTY(x) TEN(x), TEN(x + 10), TEN(x + 20), TEN(x + 30), TEN(x + 40)
short many[250] = {FIFTY(0), FIFTY(50), FIFTY(100), FIFTY(150), FIFTY(200)};
char prose[251] = {FIFTY(40), FIFTY(40), FIFTY(40), FIFTY(40), FIFTY(40)};
char *long_text = prose;

#ifdef PER_CPU
extern task_t *this_task __asm__("%gs:4");
task_t *running_task(void) { return this_task; }
#endif

__attribute__((noinline)) int consume(int value) {
  sink = value;
  return value ^ 1;
}

int relay(int value) {
  sink += value;
  return consume(value * 2);
}
