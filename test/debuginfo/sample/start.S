# A Multiboot entry, so that QEMU can run the sample under gdb.
#define MULTIBOOT_MAGIC 0x1badb002

  .text
#ifndef __riscv
  .align 4
header:
  .long MULTIBOOT_MAGIC, 0, -MULTIBOOT_MAGIC
#endif

  .globl start
start:
#if defined(__riscv)
  la sp, stack_top
#elif defined(__x86_64__)
  mov $stack_top, %rsp
#else
  mov $stack_top, %esp
  mov %esp, %ebp
#endif
  call main
finished:
#ifdef __riscv
  j finished
#else
  jmp finished
#endif

  .data
bare_word:
  .long 0x1234
  .bss
  .align 16
  .space 512
stack_top:
  .space 16
  .section .note.GNU-stack, "", @progbits
