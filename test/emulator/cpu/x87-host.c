/* Runs x87 instructions on the host's own unit. Each record on standard input comes back with the results in it. */
#include <stdio.h>
#include <string.h>
#include <sys/mman.h>

#define RET 0xc3

struct record {
  unsigned char state[108], operand[112], instruction[4];
  unsigned eflags, eax;
};

int main(void) {
  unsigned char *code = mmap(0, 4096, PROT_READ | PROT_WRITE | PROT_EXEC, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
  struct record record;
  if (code == MAP_FAILED) return 1;
  while (fread(&record, sizeof record, 1, stdin) == 1) {
    unsigned long flags = record.eflags;
    memcpy(code, record.instruction, 2);
    code[2] = RET;
    __asm__ volatile("frstor (%[state]); push %[flags]; popf; call *%[code]; pushf; pop %[flags]; fnsave (%[state])"
                     : [flags] "+r"(flags), "+a"(record.eax)
                     : [state] "r"(record.state), "S"(record.operand), [code] "r"(code)
                     : "memory", "cc");
    record.eflags = flags;
    fwrite(&record, sizeof record, 1, stdout);
  }
  return 0;
}
